package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// orphanTime is how long an override is kept for a backend that this node has never had.
const orphanTime = 10 * time.Minute

// unknownTime is the SetAt of an override from the state file. It is older than any command.
var unknownTime = time.Unix(0, 0).UTC()

// Override replaces a backend's weight on all nodes, or resets it if weight is nil. The change is
// in force here when the call returns.
func (n *Node) Override(service, backend string, weight *float64) error {
	return n.command(&override{Version: version, Service: service, Backend: backend, Weight: weight})
}

// Drain is Override with weight 0 and a deadline, at which the flows that are left move.
func (n *Node) Drain(service, backend string, deadline time.Time) error {
	return n.command(&override{Version: version, Service: service, Backend: backend, Weight: new(0.0), Deadline: deadline})
}

func (n *Node) command(o *override) error {
	if err := n.overrides.address(o); err != nil {
		return err
	}
	if err := o.checkWeight(); err != nil {
		return err
	}
	return n.store(o)
}

// CheckConnected fails as a command does while NATS is out of reach.
func (n *Node) CheckConnected() error {
	_, err := n.commandSession()
	return err
}

func (n *Node) commandSession() (*session, error) {
	s, problem := n.current()
	if s == nil {
		return nil, fmt.Errorf("nothing was changed, because NATS is out of reach (%s); try again when weir status shows it connected", problem)
	}
	return s, nil
}

// store gives a command to the bucket, and applies it here.
func (n *Node) store(o *override) error {
	value, err := json.Marshal(o)
	if err != nil {
		return err
	}
	s, err := n.commandSession()
	if err != nil {
		return err
	}
	key := keyOf(o.Service, o.Backend)
	o.revision, err = s.bucket.Put(context.Background(), key, value)
	_, refused := errors.AsType[*jetstream.APIError](err)
	switch {
	case err == nil:
		return n.overrides.update(key, o, false)
	case isFull(err):
		return s.commandUnstored(key, o, err)
	case refused || errors.Is(err, jetstream.ErrNoStreamResponse) || errors.Is(err, nats.ErrNoResponders):
		return fmt.Errorf("nothing was changed, because NATS refused the change: %w", err)
	}
	return fmt.Errorf("NATS did not confirm the change (%w), so it may yet apply, to all nodes or to none; check weir status, or repeat the command", err)
}

// loadOverrides applies the bucket's overrides, writes back any that it lacks, and returns a channel of
// later updates.
func (s *session) loadOverrides(ctx context.Context) (<-chan jetstream.KeyValueEntry, error) {
	watcher, err := s.bucket.WatchAll(ctx)
	if err != nil {
		return nil, fmt.Errorf("cannot watch the overrides: %w", err)
	}
	stored, revision := map[string]*override{}, uint64(0)
	for {
		select {
		case entry, open := <-watcher.Updates():
			if !open {
				return nil, errLost
			}
			if entry == nil {
				if err := s.overrides.load(stored, s.bucketCreated, revision); err != nil {
					return nil, err
				}
				if err := s.ApplyEdits(ctx); err != nil { // before the flows, and before the node announces
					return nil, err
				}
				return watcher.Updates(), s.reconcileOverrides(ctx)
			}
			revision = entry.Revision()
			if o := s.overrideOf(entry); o != nil {
				stored[entry.Key()] = o
			}
		case <-time.After(natsTimeout):
			return nil, errors.New("the overrides did not arrive")
		}
	}
}

// overrideOf decodes a bucket entry, or returns nil if it is malformed. A deleted key counts as a reset.
func (s *session) overrideOf(entry jetstream.KeyValueEntry) *override {
	o := &override{Version: version}
	if entry.Operation() == jetstream.KeyValuePut {
		var err error
		if o, err = parseOverride(entry.Key(), entry.Value()); err != nil {
			s.reject("an override", 1, err)
			return nil
		}
	}
	if o.revision, o.restored = entry.Revision(), !o.SetAt.IsZero(); !o.restored {
		o.SetAt = entry.Created()
	}
	return o
}

func (s *session) watchOverrides(ctx context.Context, updates <-chan jetstream.KeyValueEntry) error {
	tick := time.NewTicker(s.heartbeatInterval / 2)
	defer tick.Stop()
	for {
		var err error
		select {
		case entry, open := <-updates:
			if !open {
				return errLost
			}
			if entry == nil {
				continue
			}
			if o := s.overrideOf(entry); o != nil {
				err = s.overrides.update(entry.Key(), o, true)
			}
		case <-tick.C:
			err = s.reconcileOverrides(ctx)
		case <-ctx.Done():
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
	}
}

// reconcileOverrides writes the overrides that the bucket lacks, and resets those of backends that no node
// has any more. If another node writes first, its value wins and arrives through the watcher.
func (s *session) reconcileOverrides(ctx context.Context) error {
	var full error
	for key, o := range s.pendingWrites() {
		err := s.writeBack(ctx, key, &o)
		if isFull(err) {
			if full, err = err, nil; o.needsWrite {
				err = s.publishUnstored(&o) // again and again, for nodes that join or missed it
			}
		}
		if err != nil && !errors.Is(err, jetstream.ErrKeyRevisionMismatch) {
			return fmt.Errorf("cannot write an override: %w", err)
		}
	}
	s.note(overridesRefused, full)
	return nil
}

func (s *session) writeBack(ctx context.Context, key string, o *override) error {
	value, err := json.Marshal(o)
	if err != nil {
		return err
	}
	if _, err = s.bucket.Update(ctx, key, value, o.revision); errors.Is(err, jetstream.ErrKeyRevisionMismatch) && o.revision != 0 {
		// A full account drops the old value along with the one that it refuses.
		_, err = s.bucket.Update(ctx, key, value, 0)
	}
	return err
}

func (s *session) pendingWrites() map[string]override {
	t, due := &s.overrides, map[string]override{}
	settled := s.members.agree(s.identity().Backends)
	t.mu.Lock()
	defer t.mu.Unlock()
	for key, entry := range t.entries {
		switch o := *entry; {
		case o.Edit != nil:
			if next, pending := s.pendingEdit(key, o); pending {
				due[key] = next
			}
		case o.needsWrite && o.Backend != "":
			if o.SetAt.IsZero() {
				o.SetAt = unknownTime
			}
			due[key] = o
		case !o.missingSince.IsZero() && (o.applied || time.Since(o.missingSince) > orphanTime) && s.members.allLack(key):
			o.Weight, o.SetAt, o.Deadline = nil, time.Time{}, time.Time{}
			due[key] = o
		case settled && o.missingSince.IsZero() && o.bound.Server.IsValid() && o.bound.Server != o.Server && !o.SetAt.IsZero():
			// The backend has a new address, or an older node left it out. Nodes that join later need it.
			o.Server = o.bound.Server
			due[key] = o
		}
	}
	return due
}
