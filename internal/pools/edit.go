// Package pools lays the edits of `weir backend add` and `remove` over a config file.
//
// The config in force follows from the file and the edits alone, so nodes that have the same of both agree.
// An edit that the file does not allow is kept, but not in force. One that the file has caught up with is
// spent, and its owner ends it, so that from then on the file decides.
package pools

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/placement"
)

// An Action is what an edit does to its server.
type Action string

const (
	// Add gives way to a file that has the server.
	Add Action = "add"
	// Replace is an Add after a Remove, with other settings than the file's.
	Replace Action = "replace"
	// Remove takes the file's backend out.
	Remove Action = "remove"
	// None is an edit that has ended. A cluster keeps it, so that a node which missed the end cannot bring it back.
	None Action = "none"
)

// An Edit is the latest command about one server of one service. Its JSON is stored in state_dir and in NATS.
type Edit struct {
	Action  Action `json:"action"`
	Service string `json:"service"`
	// VIP, Protocol and Port find the service if it has been renamed.
	VIP      netip.Addr      `json:"vip"`
	Protocol config.Protocol `json:"protocol"`
	Port     uint16          `json:"port"`
	Backend  config.Backend  `json:"backend"`
	// SetAt orders the edits. Of two that conflict, the earlier holds.
	SetAt time.Time `json:"set_at,omitzero"`
}

// ID is the same for an edit and the one that replaces it.
func (e *Edit) ID() string { return fmt.Sprintf("%s %s", e.server(), e.Service) }

func (e *Edit) server() netip.AddrPort { return placement.Server(&e.Backend) }

// Check refuses a stored edit that no command can have made.
func (e *Edit) Check() error {
	if !slices.Contains([]Action{Add, Replace, Remove, None}, e.Action) {
		return fmt.Errorf("the action %q is unknown", e.Action)
	}
	if e.Service == "" || e.Backend.Name == "" || !e.Backend.Address.IsValid() {
		return errors.New("it names no backend")
	}
	return nil
}

// With returns a copy of edits in which e is the latest.
func With(edits []Edit, e Edit) []Edit {
	e.SetAt = time.Now().UTC()
	next := make([]Edit, 0, len(edits)+1)
	for _, other := range edits {
		if !other.SetAt.Before(e.SetAt) { // this host's clock is behind
			e.SetAt = other.SetAt.Add(1)
		}
		if other.Service != e.Service || other.server() != e.server() {
			next = append(next, other)
		}
	}
	return append(next, e)
}

// serviceIn returns the index of the edit's service, or -1.
func (e *Edit) serviceIn(file *config.Config, byName map[string]int) int {
	if i, ok := byName[e.Service]; ok {
		return i
	}
	return slices.IndexFunc(file.Services, func(s config.Service) bool {
		_, hasPort := s.RangeOf(e.Port)
		return s.VIP == e.VIP && s.Serves(e.Protocol) && hasPort
	})
}

func indexOf(pool []config.Backend, server netip.AddrPort) int {
	return slices.IndexFunc(pool, func(b config.Backend) bool { return placement.Server(&b) == server })
}
