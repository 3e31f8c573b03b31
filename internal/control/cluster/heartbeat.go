package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/report"
)

// mappingVersion names the mapping from flows to backends that docs/internals/hashing.md freezes.
const mappingVersion = 1

// An identity is a node's name and the settings on which all nodes must agree.
type identity struct {
	Name string `json:"node"`
	// Seed and Backends are fingerprints.
	Seed     string `json:"seed"`
	Mapping  int    `json:"mapping"`
	Backends string `json:"backends"`
}

// A heartbeat is a node's periodic status message. It names backends by their keys in the bucket.
type heartbeat struct {
	Version  int    `json:"version"`
	Instance uint64 `json:"instance,string"`
	identity
	// Epoch is the bucket's creation time. Revision is the last one applied before Draining was counted.
	Epoch    time.Time `json:"epoch"`
	Revision uint64    `json:"revision"`
	// Draining is the flow count of each backend that has weight 0 and still has flows.
	Draining map[string]uint64 `json:"draining,omitempty"`
	// Lacks lists the backends that have an override but are not in the node's config.
	Lacks   []string `json:"lacks,omitempty"`
	Leaving bool     `json:"leaving,omitempty"`
	// NotReady is why the node can forward no VIP, if so.
	NotReady report.Withheld `json:"not_ready,omitempty"`
	// Clients is like Draining, for the clients that persistence ties to a backend.
	Clients map[string]uint64 `json:"clients,omitempty"`
	// OldWeights has a fingerprint of each service whose unknown segments follow earlier weights, or
	// that has a slow start under way. Either way, other nodes cannot tell where this one would put a flow.
	OldWeights []string `json:"old_weights,omitempty"`
	// Ballot is nil without cluster.elect.
	Ballot *ballot `json:"ballot,omitempty"`
	// Compacts is false for releases that never compact the stream.
	Compacts bool `json:"compacts,omitempty"`
	// Unstored dates each override that the node has and the bucket lacks.
	Unstored map[string]time.Time `json:"unstored,omitempty"`
	// Sources are the node's fullnat sources, which no other may have.
	Sources []netip.Addr `json:"sources,omitempty"`
}

func parseHeartbeat(data []byte) (h heartbeat, err error) {
	switch err = json.Unmarshal(data, &h); {
	case err != nil:
	case h.Version != version:
		err = versionError(h.Version)
	case h.Name == "" || h.Instance == 0:
		err = errors.New("it names no node")
	}
	return h, err
}

// A cachedIdentity avoids hashing the same config for every heartbeat.
type cachedIdentity struct {
	config *config.Config
	identity
}

func (n *Node) identity() identity {
	cfg := n.Control.Snapshot().Config
	known := n.identityCache.Load()
	if known == nil || known.config != cfg {
		known = &cachedIdentity{cfg, identity{n.Config.Node, fingerprint(n.Config.Name, cfg.HashSeed), mappingVersion, backendSet(cfg)}}
		n.identityCache.Store(known)
	}
	return known.identity
}

// backendSet hashes the settings that decide where a new flow goes. Their order does not matter.
func backendSet(cfg *config.Config) string {
	var lines []string
	for _, s := range cfg.Services {
		service := fingerprint(s.Name, s.VIP.String(), s.ProtocolText(), s.PortText(), string(s.Affinity))
		if s.Persistence > 0 { // so that other configs keep the fingerprint that earlier releases give them
			lines = append(lines, fmt.Sprintf("%s persistence %d", service, s.Persistence))
		}
		if s.Agent.Port != 0 || s.SlowStart > 0 {
			lines = append(lines, fmt.Sprintf("%s agent %d slow_start %d", service, s.Agent.Port, s.SlowStart))
		}
		for _, b := range s.Backends {
			lines = append(lines, fmt.Sprintf("%s %q %s %d %g", service, b.Name, b.Address, b.Port, b.Weight))
		}
		if s.QUIC != nil {
			lines = append(lines, service+" quic "+quicFingerprint(&s))
		}
		for _, p := range s.Pins {
			lines = append(lines, fmt.Sprintf("%s %s %q", service, p.Source, p.Backend))
		}
	}
	slices.Sort(lines)
	return fingerprint(lines...)
}

// quicFingerprint hashes all that decides where a connection ID leads.
func quicFingerprint(s *config.Service) string {
	var lines []string
	for _, c := range s.QUIC.Configs {
		lines = append(lines, fmt.Sprint(placement.EncodingOf(&c)))
	}
	for _, b := range s.Backends {
		lines = append(lines, fmt.Sprintf("%q %s", b.Name, b.QUICID))
	}
	slices.Sort(lines)
	return fingerprint(lines...)
}

func (n *Node) heartbeat() heartbeat {
	h := heartbeat{Version: version, Instance: n.instance, identity: n.identity(), Draining: map[string]uint64{}, Clients: map[string]uint64{}, Unstored: map[string]time.Time{}, Compacts: true}
	h.Sources = n.sources()
	for _, service := range append(n.Plane.OldWeights(), ramping(n.Control.Snapshot())...) {
		h.OldWeights = append(h.OldWeights, fingerprint(service))
	}
	if n.Readiness != nil {
		h.NotReady = n.Readiness.Verdict().Reason
	}
	if n.election != nil {
		h.Ballot = n.election.ballot.Load()
	}
	t := &n.overrides
	t.mu.Lock()
	h.Epoch, h.Revision = t.epoch, t.revision
	for key, o := range t.entries {
		if !o.missingSince.IsZero() {
			h.Lacks = append(h.Lacks, key)
		}
		if o.needsWrite {
			h.Unstored[key] = o.SetAt
		}
	}
	t.mu.Unlock()
	if !slices.ContainsFunc(n.Control.Snapshot().Services, isDraining) {
		return h // counting takes a pass over the recent tables
	}
	for _, s := range n.Plane.Status().Services {
		for _, b := range s.Backends {
			if b.Weight == 0 && b.Flows > 0 {
				h.Draining[t.drainKey(s.Name, b.Name)] = b.Flows
			}
			if b.Weight == 0 && b.Clients > 0 {
				h.Clients[keyOf(s.Name, b.Name)] = b.Clients
			}
		}
	}
	return h
}

func isDraining(s *backends.Service) bool {
	return slices.ContainsFunc(s.Backends, func(b backends.Backend) bool { return b.Weight == 0 })
}

func (s *session) exchangeHeartbeats(ctx context.Context) error {
	_, err := s.conn.Subscribe(s.subject("nodes"), func(m *nats.Msg) {
		if h, err := parseHeartbeat(m.Data); err != nil {
			s.reject("a heartbeat", 1, err)
		} else if h.Instance != s.instance {
			s.members.onHeartbeat(h)
		} else {
			s.members.onOwnHeartbeat()
		}
		wake(s.heardBeat)
	})
	for err == nil {
		if err = s.publishHeartbeat(s.heartbeat()); err != nil {
			break
		}
		select {
		case <-time.After(s.heartbeatInterval):
		case <-s.beatNow:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return fmt.Errorf("cannot exchange heartbeats: %w", err)
}

func (s *session) publishHeartbeat(h heartbeat) error {
	data, err := json.Marshal(h)
	if err != nil {
		return err
	}
	err = s.conn.Publish(s.subject("nodes"), data)
	if !errors.Is(err, nats.ErrMaxPayload) {
		s.note(heartbeatCut, nil)
		return err
	}
	s.note(heartbeatCut, err)
	// Without an epoch, no node takes the missing counts for zeroes.
	if data, err = json.Marshal(heartbeat{Version: version, Instance: h.Instance, identity: h.identity, Leaving: h.Leaving}); err != nil {
		return err
	}
	return s.conn.Publish(s.subject("nodes"), data)
}

// leave tells the other nodes that this one is stopping. If the message is lost, they time it out.
func (s *session) leave() {
	if s.publishHeartbeat(heartbeat{Version: version, Instance: s.instance, identity: s.identity(), Leaving: true}) == nil {
		_ = s.conn.FlushTimeout(s.heartbeatInterval)
	}
}
