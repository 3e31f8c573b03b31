package cluster

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/weight"
)

// An override is a backend's weight as set by a command. It is stored in a NATS key-value bucket.
type override struct {
	Version int    `json:"version"`
	Service string `json:"service"`
	Backend string `json:"backend"`
	// Weight is nil after a reset. The entry stays, so that a node which missed the reset cannot bring the
	// override back.
	Weight *float64 `json:"weight"`
	// SetAt is when the NATS server received the command. It is stored only when a node restores an entry;
	// otherwise the entry's own timestamp is used.
	SetAt time.Time `json:"set_at,omitzero"`
	// Server finds the backend before its name does. Deadline is when a drain times out. Older nodes
	// skip both, so they go by the name and drain without a limit.
	Server   netip.AddrPort `json:"server,omitzero"`
	Deadline time.Time      `json:"deadline,omitzero"`
	// Edit is set if the entry is about a pool, and not a weight (pools.go).
	Edit *storedEdit `json:"edit,omitempty"`

	revision   uint64 // in the bucket, or 0 if that has no value
	needsWrite bool   // the bucket lacks it, or has an older one
	restored   bool   // a node wrote it back from memory; no command did
	applied    bool   // it has been in force here
	// missingSince is when its backend was first missing from the config, or its edit first spent, or zero.
	missingSince time.Time
	// bound is its backend in this node's config, once that is known. It follows reloads.
	bound placement.Identity
}

// keyOf hashes, because names may hold any text and keys may not.
func keyOf(service, backend string) string { return fingerprint(service, backend) }

func fingerprint(parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%x", parts))
	return fmt.Sprintf("%x", sum[:16])
}

func parseOverride(key string, value []byte) (*override, error) {
	o := new(override)
	switch err := json.Unmarshal(value, o); {
	case err != nil:
		return nil, err
	case o.Version != version:
		return nil, versionError(o.Version)
	case key != keyOf(o.Service, o.Backend):
		return nil, errors.New("its key is that of another backend")
	}
	return o, errors.Join(o.checkWeight(), o.checkEdit())
}

func (o *override) checkWeight() error {
	if o.Weight != nil && !weight.Valid(*o.Weight) {
		return fmt.Errorf("the weight %w", weight.ErrRange)
	}
	return nil
}

// overrides is this node's copy of the bucket. It outlives sessions, so it can restore a lost bucket.
type overrides struct {
	control *backends.Controller
	log     *zap.Logger
	// edited tells of a change to the edits of pools.
	edited chan struct{}

	mu      sync.Mutex
	entries map[string]*override
	// inForce has the entry that decides for each backend, by the key of its name on this node.
	inForce map[string]*claim
	// config is the one to which entries were last applied. Until then it is nil, and the overrides from
	// the state file stay in force.
	config *config.Config
	// epoch is the bucket's creation time. Every change up to revision has been applied.
	epoch    time.Time
	revision uint64
}

// importLocal adds the controller's overrides that did not come from the bucket: those from the state
// file, and those of a service that a reload renamed.
func (t *overrides) importLocal(s *backends.Snapshot) {
	if s.Config == t.config {
		return
	}
	before := &backends.Snapshot{Config: t.config}
	for _, standing := range s.Standings() {
		if standing.Override == nil {
			continue
		}
		old := t.inForce[keyOf(standing.Service, standing.Backend)]
		if old != nil {
			if t.config == nil || old.Weight != nil {
				continue
			}
			if _, _, err := before.Find(standing.Service, standing.Backend); err == nil {
				continue
			}
		}
		o := &override{
			Version: version, Service: standing.Service, Weight: standing.Override, Server: standing.Server, Deadline: standing.Deadline,
			Backend: t.nameFor(standing.Service, placement.Identity{Name: standing.Backend, Server: standing.Server}), needsWrite: true,
		}
		key := keyOf(o.Service, o.Backend)
		if replaced := t.entries[key]; replaced != nil {
			o.revision, o.SetAt = replaced.revision, replaced.SetAt.Add(1)
		}
		if old != nil && !old.SetAt.Before(o.SetAt) {
			o.SetAt = old.SetAt.Add(1)
		}
		t.entries[key] = o
	}
	t.resolve(s.Config)
}

// apply puts the entries in force.
func (t *overrides) apply() error {
	snapshot := t.control.Snapshot()
	t.followReload(snapshot.Config)
	t.resolve(snapshot.Config)
	t.importLocal(snapshot)
	t.config = snapshot.Config
	var all []backends.TimedOverride
	for _, c := range t.inForce {
		if c.Weight != nil {
			all = append(all, backends.TimedOverride{
				Override: backends.Override{Service: c.Service, Backend: c.backend.Name, Weight: *c.Weight}, Deadline: c.Deadline,
			})
		}
	}
	_, err := t.control.ReplaceTimedOverrides(all)
	return err
}

// Apply gives the controller a new config, under the lock that guards the overrides. Backends that the
// config adds get their overrides at once, even if NATS is down.
func (n *Node) Apply(cfg *config.Config) error {
	t := &n.overrides
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.control.Apply(cfg); err != nil || t.config == nil {
		return err
	}
	if err := t.apply(); err != nil {
		t.log.Error("cannot apply the cluster's overrides to the new config", zap.Error(err))
	}
	return nil
}

// load merges a whole bucket with what this node knows. For each backend the later command wins.
func (t *overrides) load(stored map[string]*override, epoch time.Time, revision uint64) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for key, mine := range t.entries {
		if theirs := stored[key]; theirs == nil {
			mine.revision, mine.needsWrite = 0, true
		} else if mine.SetAt.After(theirs.SetAt) {
			mine.revision, mine.needsWrite = theirs.revision, true
			delete(stored, key)
		}
	}
	for key, o := range stored {
		t.put(key, o)
	}
	t.epoch, t.revision = epoch, revision
	return t.apply()
}

// update applies one override unless a newer one is known. watched is true if it came from the bucket's
// watcher, the only source that sees every revision in order.
func (t *overrides) update(key string, o *override, watched bool) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if watched {
		t.revision = o.revision
	}
	switch old := t.entries[key]; {
	case old != nil && (old.revision > o.revision || old.revision == o.revision && !watched):
		return nil
	case old != nil && o.restored && old.SetAt.After(o.SetAt):
		old.revision, old.needsWrite = o.revision, true // from a node that missed a command
		return nil
	case watched:
	// The server's timestamp is not known yet, so date the command just after those it replaces.
	default:
		o.SetAt = unknownTime.Add(1)
		for _, other := range t.entries {
			if (other == old || other.Service == o.Service && other.bound.Server == o.Server) && !other.SetAt.Before(o.SetAt) {
				o.SetAt = other.SetAt.Add(1)
			}
		}
	}
	t.put(key, o)
	return t.apply()
}

func (t *overrides) put(key string, o *override) {
	old := t.entries[key]
	t.entries[key] = o
	if o.Edit != nil || old != nil && old.Edit != nil {
		wake(t.edited)
	}
	var was *float64
	if old != nil {
		was, o.applied = old.Weight, old.applied && old.Weight != nil
		if o.Server.IsValid() && o.Server == old.Server && o.restored {
			o.bound = old.bound
		}
	}
	names := []zap.Field{zap.String("service", o.Service), zap.String("backend", o.Backend)}
	if !o.Deadline.IsZero() {
		names = append(names, zap.Time("deadline", o.Deadline))
	}
	switch {
	case o.Weight != nil && (was == nil || *was != *o.Weight || !o.Deadline.Equal(old.Deadline)):
		t.log.Info("weight overridden", append(names, zap.Float64("weight", *o.Weight))...)
	case o.Weight == nil && was != nil:
		t.log.Info("weight reset", names...)
	}
}

// revisionOf says which revision a node must have reached to have a backend's override. If the bucket
// lacks the override, unstored is when it was set.
func (t *overrides) revisionOf(key string) (epoch time.Time, revision uint64, unstored time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if o := t.entries[key]; o != nil {
		if revision = o.revision; o.needsWrite {
			unstored = o.SetAt
		}
	}
	return t.epoch, revision, unstored
}
