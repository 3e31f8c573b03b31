package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
)

// mappingVersion names the mapping from flows to backends that docs/hashing.md freezes.
const mappingVersion = 1

// An identity is what nodes must agree on, besides their names.
type identity struct {
	Name string `json:"node"`
	// Seed and Backends are fingerprints.
	Seed     string `json:"seed"`
	Mapping  int    `json:"mapping"`
	Backends string `json:"backends"`
}

// A heartbeat is what a node says of itself. It names backends by their keys in the bucket.
type heartbeat struct {
	Version  int    `json:"version"`
	Instance uint64 `json:"instance,string"`
	identity
	// The node had applied Revision of the bucket made at Epoch before it counted.
	Epoch    time.Time `json:"epoch"`
	Revision uint64    `json:"revision"`
	// Draining has the flows of each backend of weight 0 that has any.
	Draining map[string]uint64 `json:"draining,omitempty"`
	// Lacks is the overridden backends that are not in its config.
	Lacks   []string `json:"lacks,omitempty"`
	Leaving bool     `json:"leaving,omitempty"`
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

// A knownIdentity saves hashing the same config again.
type knownIdentity struct {
	config *config.Config
	identity
}

func (n *Node) identity() identity {
	cfg := n.Control.Snapshot().Config
	known := n.known.Load()
	if known == nil || known.config != cfg {
		known = &knownIdentity{cfg, identity{n.Config.Node, fingerprint(n.Config.Name, cfg.HashSeed), mappingVersion, backendSet(cfg)}}
		n.known.Store(known)
	}
	return known.identity
}

// backendSet covers what decides where a new flow goes, in any order.
func backendSet(cfg *config.Config) string {
	var lines []string
	for _, s := range cfg.Services {
		service := fingerprint(s.Name, s.VIP.String(), string(s.Protocol), s.Port.String(), string(s.Affinity))
		for _, b := range s.Backends {
			lines = append(lines, fmt.Sprintf("%s %q %s %d %g", service, b.Name, b.Address, b.Port, b.Weight))
		}
		for _, p := range s.Pins {
			lines = append(lines, fmt.Sprintf("%s %s %q", service, p.Source, p.Backend))
		}
	}
	slices.Sort(lines)
	return fingerprint(lines...)
}

func (n *Node) heartbeat() heartbeat {
	h := heartbeat{Version: version, Instance: n.instance, identity: n.identity(), Draining: map[string]uint64{}}
	t := &n.overrides
	t.mu.Lock()
	h.Epoch, h.Revision = t.epoch, t.revision
	for key, o := range t.entries {
		if !o.lacking.IsZero() {
			h.Lacks = append(h.Lacks, key)
		}
	}
	t.mu.Unlock()
	if !slices.ContainsFunc(n.Control.Snapshot().Services, isDraining) {
		return h // counting takes a pass over the recent tables
	}
	for _, s := range n.Plane.Status().Services {
		for _, b := range s.Backends {
			if b.Weight == 0 && b.Flows > 0 {
				h.Draining[keyOf(s.Name, b.Name)] = b.Flows
			}
		}
	}
	return h
}

func isDraining(s *backends.Service) bool {
	return slices.ContainsFunc(s.Backends, func(b backends.Backend) bool { return b.Weight == 0 })
}

func (s *session) exchangeBeats(ctx context.Context) error {
	_, err := s.conn.Subscribe(s.subject("nodes"), func(m *nats.Msg) {
		if h, err := parseHeartbeat(m.Data); err != nil {
			s.reject("a heartbeat", 1, err)
		} else if h.Instance != s.instance {
			s.members.hear(h)
		} else {
			s.members.echo()
		}
	})
	for err == nil {
		if err = s.announce(s.heartbeat()); err != nil {
			break
		}
		select {
		case <-time.After(s.beat):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return fmt.Errorf("cannot exchange heartbeats: %w", err)
}

func (s *session) announce(h heartbeat) error {
	data, err := json.Marshal(h)
	if err != nil {
		return err
	}
	return s.conn.Publish(s.subject("nodes"), data)
}

// leave spares the others the wait for this node. If it fails, they find out by its silence.
func (s *session) leave() {
	if s.announce(heartbeat{Version: version, Instance: s.instance, identity: s.identity(), Leaving: true}) == nil {
		_ = s.conn.FlushTimeout(s.beat)
	}
}
