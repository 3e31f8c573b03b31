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

// The errors with which JetStream refuses a write for lack of room.
const (
	accountFull jetstream.ErrorCode = 10002
	serverFull  jetstream.ErrorCode = 10023
	storeFailed jetstream.ErrorCode = 10077 // the stream's own limit, or the disk
)

func isFull(err error) bool {
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	return ok && (refusal.ErrorCode == accountFull || refusal.ErrorCode == serverFull || refusal.ErrorCode == storeFailed)
}

// unstoredSubject carries the overrides that the bucket has no room for. It shares the permission of closes.
func (n *Node) unstoredSubject() string { return n.closesSubject("overrides") }

// commandUnstored sends a command straight to the other nodes. Each writes it to the bucket once there is room.
func (s *session) commandUnstored(key string, o *override, refusal error) error {
	if s.closesDenied.Load() {
		return fmt.Errorf("nothing was changed, because NATS is full: %w", refusal)
	}
	s.note(overridesRefused, refusal)
	o.SetAt = s.overrides.afterAll(time.Now().UTC())
	if err := s.publishUnstored(o); err != nil {
		return fmt.Errorf("nothing was changed, because NATS is full and did not pass the change on: %w", err)
	}
	return s.overrides.hold(key, o)
}

func (s *session) publishUnstored(o *override) error {
	value, err := json.Marshal(o)
	if err != nil {
		return err
	}
	return s.conn.Publish(s.unstoredSubject(), value)
}

// hearUnstored applies the overrides that other nodes could not store, until the session ends.
func (s *session) hearUnstored(ctx context.Context) error {
	_, err := s.conn.Subscribe(s.unstoredSubject(), func(m *nats.Msg) {
		var names struct{ Service, Backend string }
		_ = json.Unmarshal(m.Data, &names) // parseOverride reports it
		key := keyOf(names.Service, names.Backend)
		o, err := parseOverride(key, m.Data)
		if err == nil {
			err = s.overrides.hold(key, o)
		}
		if err != nil {
			s.reject("an override", 1, err)
		}
	})
	if err != nil {
		return fmt.Errorf("cannot listen for overrides: %w", err)
	}
	<-ctx.Done()
	return ctx.Err()
}

// afterAll dates a command after all that are known, even if this node's clock is behind.
func (t *overrides) afterAll(now time.Time) time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, o := range t.entries {
		if !o.SetAt.Before(now) {
			now = o.SetAt.Add(1)
		}
	}
	return now
}

// hold applies an override that the bucket lacks, unless a later one is known.
func (t *overrides) hold(key string, o *override) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if old := t.entries[key]; old != nil {
		if !o.SetAt.After(old.SetAt) {
			return nil
		}
		o.revision = old.revision
	}
	o.needsWrite = true
	t.put(key, o)
	return t.apply()
}
