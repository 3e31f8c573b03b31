package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/weir-lb/weir/internal/pools"
)

// An edit of a pool travels as an override, and so is stored, restored and ordered as those are. To a node
// that predates edits it is a reset without a backend, which that node neither applies nor writes back.

// editVersion is that of the edit within an override.
const editVersion = 1

type storedEdit struct {
	Version int `json:"version"`
	pools.Edit
}

// editService starts with a control character, which no service's name has.
func editService(e *pools.Edit) string { return "\x1f" + e.ID() }

func overrideOfEdit(e pools.Edit) *override {
	e.SetAt = time.Time{} // the override's counts
	return &override{Version: version, Service: editService(&e), Edit: &storedEdit{editVersion, e}}
}

func (o *override) checkEdit() error {
	switch {
	case o.Edit == nil:
		return nil
	case o.Edit.Version != editVersion:
		return versionError(o.Edit.Version)
	case o.Service != editService(&o.Edit.Edit) || o.Backend != "" || o.Weight != nil:
		return errors.New("its key is that of another backend")
	}
	return o.Edit.Check()
}

// importEdits takes the edits of the last run. The bucket's later ones will replace them.
func (t *overrides) importEdits(edits []pools.Edit) {
	for _, e := range edits {
		o := overrideOfEdit(e)
		o.SetAt, o.needsWrite = e.SetAt, true
		t.entries[keyOf(o.Service, "")] = o
	}
}

// Edit sends an edit to all nodes. Edits has it when the call returns.
func (n *Node) Edit(e pools.Edit) error { return n.store(overrideOfEdit(e)) }

// Edits returns the edits that this node knows.
func (n *Node) Edits() (edits []pools.Edit) {
	t := &n.overrides
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, o := range t.entries {
		if o.Edit != nil {
			e := o.Edit.Edit
			e.SetAt = o.SetAt
			edits = append(edits, e)
		}
	}
	return edits
}

// SetSpent names the edits that this node's file has caught up with. One ends once that is so on all nodes.
func (n *Node) SetSpent(edits []pools.Edit) {
	spent := map[storedEdit]bool{}
	for _, e := range edits {
		spent[*overrideOfEdit(e).Edit] = true
	}
	t := &n.overrides
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, o := range t.entries {
		switch {
		case o.Edit == nil:
		case !spent[*o.Edit]:
			o.missingSince = time.Time{}
		case o.missingSince.IsZero():
			o.missingSince = time.Now()
		}
	}
}

// pendingEdit returns what to write to the bucket for an edit, if anything.
func (s *session) pendingEdit(key string, o override) (override, bool) {
	// The wait outlasts the heartbeats that are about an earlier edit with this key.
	if o.needsWrite || o.missingSince.IsZero() || time.Since(o.missingSince) < staleBeats*s.heartbeatInterval || !s.members.allLack(key) {
		return o, o.needsWrite
	}
	ended := *o.Edit
	ended.Action = pools.None
	o.Edit, o.SetAt = &ended, time.Time{}
	return o, true
}

// followEdits calls ApplyEdits after each change, and again while that fails.
func (n *Node) followEdits(ctx context.Context) {
	for retry := (<-chan time.Time)(nil); ; {
		select {
		case <-n.overrides.edited:
		case <-retry:
		case <-ctx.Done():
			return
		}
		if retry = nil; n.ApplyEdits(ctx) != nil {
			retry = time.After(deadBeats * n.heartbeatInterval / 4)
		}
	}
}
