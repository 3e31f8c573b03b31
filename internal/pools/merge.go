package pools

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/placement"
)

// ErrConflict matches the errors for an edit or a file that the other does not allow.
var ErrConflict = errors.New("conflict")

type conflictError struct{ error }

func (conflictError) Is(target error) bool { return target == ErrConflict }

// Merged is a file with its edits. It never changes.
type Merged struct {
	File, Config *config.Config
	// Outcomes has the edits, oldest first.
	Outcomes []Outcome
}

// An Outcome is what became of an edit.
type Outcome struct {
	Edit
	// Index is that of its service, or -1.
	Index int
	// Spent says that the file, or a later edit, leaves it nothing to do.
	Spent bool
	// Problem is why it cannot be in force.
	Problem error
}

// InForce reports whether the edit changes the config.
func (o *Outcome) InForce() bool { return o.Action != None && !o.Spent && o.Problem == nil }

// Merge applies each edit that it can.
func Merge(file *config.Config, edits []Edit) *Merged {
	m := &Merged{File: file, Config: file, Outcomes: make([]Outcome, len(edits))}
	byName := make(map[string]int, len(file.Services))
	for i := range file.Services {
		byName[file.Services[i].Name] = i
	}
	for i, e := range edits {
		m.Outcomes[i] = Outcome{Edit: e, Index: e.serviceIn(file, byName)}
	}
	slices.SortFunc(m.Outcomes, func(a, b Outcome) int {
		return cmp.Or(a.SetAt.Compare(b.SetAt), cmp.Compare(a.Service, b.Service), a.server().Compare(b.server()))
	})
	due := m.judge()
	m.apply(due)
	// A later edit may have made way for an earlier one.
	m.apply(slices.DeleteFunc(due, (*Outcome).InForce))
	return m
}

// judge returns the edits that have work to do, oldest first.
func (m *Merged) judge() (due []*Outcome) {
	type place struct {
		service int
		server  netip.AddrPort
	}
	decided := map[place]bool{} // a renamed service can have edits under both names
	for i := range slices.Backward(m.Outcomes) {
		o := &m.Outcomes[i]
		at := place{o.Index, o.server()}
		filed, inFile := m.filed(o.Index, o.server())
		switch {
		case o.Action == None:
			continue
		case o.Action == Remove && !inFile, o.Action == Add && inFile, o.Action == Replace && filed == o.Backend, o.Index >= 0 && decided[at]:
			o.Spent = true
		case o.Index < 0:
			o.Problem = fmt.Errorf("the config has no service %q", o.Service)
		default:
			due = append(due, o)
		}
		decided[at] = true
	}
	slices.Reverse(due)
	return due
}

// filed returns the file's backend with this server.
func (m *Merged) filed(service int, server netip.AddrPort) (config.Backend, bool) {
	if service >= 0 {
		pool := m.File.Services[service].Backends
		if i := indexOf(pool, server); i >= 0 {
			return pool[i], true
		}
	}
	return config.Backend{}, false
}

// apply tries all the edits at once, because a check reads the whole config. If that fails, it tries each half.
func (m *Merged) apply(edits []*Outcome) {
	if len(edits) == 0 {
		return
	}
	pools := map[int][]config.Backend{}
	for _, o := range edits {
		pool, ok := pools[o.Index]
		if !ok {
			pool = slices.Clone(m.Config.Services[o.Index].Backends)
		}
		if i := indexOf(pool, o.server()); i >= 0 {
			pool = slices.Delete(pool, i, i+1)
		}
		if o.Action != Remove {
			pool = append(pool, o.Backend)
		}
		pools[o.Index], o.Problem = pool, nil
	}
	switch next, err := m.Config.WithBackends(pools); {
	case err == nil:
		m.Config = next
	case len(edits) == 1:
		edits[0].Problem = err
	default:
		m.apply(edits[:len(edits)/2])
		m.apply(edits[len(edits)/2:])
	}
}

// Edits returns the edits that keep accepts.
func (m *Merged) Edits(keep func(*Outcome) bool) (edits []Edit) {
	for i := range m.Outcomes {
		if o := &m.Outcomes[i]; keep(o) {
			edits = append(edits, o.Edit)
		}
	}
	return edits
}

// Refile puts the edits on another file. It refuses one that would push an edit out of force, unless it drops
// the whole service.
func (m *Merged) Refile(file *config.Config) (*Merged, error) {
	next := Merge(file, m.Edits(func(*Outcome) bool { return true }))
	successors := m.successorsIn(file)
	for i, o := range next.Outcomes {
		if !m.Outcomes[i].InForce() {
			continue
		}
		if k, ok := successors[m.Outcomes[i].Index]; ok && o.Index < 0 {
			if _, inFile := next.filed(k, o.server()); inFile == (o.Action == Remove) {
				o.Index, o.Problem = k, fmt.Errorf("the service has neither the name %q nor %s port %d of %s any more", o.Service, o.Protocol, o.Port, o.VIP)
			}
		}
		if o.Problem == nil || o.Index < 0 {
			continue
		}
		verb, undo := "added to", "remove"
		if o.Action == Remove {
			verb, undo = "removed from", "add"
		}
		return nil, conflictError{fmt.Errorf("backend %q was %s service %q by a command, which this config does not allow: %w; change the config, or undo that with `weir backend %s`",
			o.Backend.Name, verb, file.Services[o.Index].Name, o.Problem, undo)}
	}
	return next, nil
}

// successorsIn maps the index of each service to that of the one in file that takes over its flows.
func (m *Merged) successorsIn(file *config.Config) map[int]int {
	old, successors := make([]*config.Service, len(m.File.Services)), map[int]int{}
	for i := range old {
		old[i] = &m.File.Services[i]
	}
	for i, p := range placement.Predecessors(old, file.Services) {
		if p.Index >= 0 {
			successors[p.Index] = i
		}
	}
	return successors
}
