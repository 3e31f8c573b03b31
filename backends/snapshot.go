// Package backends decides which backends take flows. One goroutine owns the services, and
// publishes each change as an immutable Snapshot.
package backends

import (
	"slices"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/hrw"
)

// A Snapshot is every service at one moment. Nothing in it changes once it is published, and it
// shares the parts that did not change with its predecessor.
type Snapshot struct {
	// Version counts snapshots from 1.
	Version uint64
	// Steps counts the latest snapshots, this one included, that only followed agents' percentages and slow
	// starts. They can come each second for ever, so costly work should not follow each.
	Steps  uint64
	Config *config.Config
	// Services is in the order of Config.Services.
	Services []*Service

	superseded chan struct{}
}

// Superseded is closed once a newer snapshot is published.
func (s *Snapshot) Superseded() <-chan struct{} { return s.superseded }

// A Service is the state of one service's backends.
type Service struct {
	// Backends is in config order, and Set picks an index into it.
	Backends []Backend
	Set      *hrw.Set
}

// Rejects reports whether the service, whose config is c, now refuses new flows with an answer.
// It waits for the first checks, because a reset just after a start would break sound connections.
func (s *Service) Rejects(c *config.Service) bool {
	return c.WhenAllDown == config.AllDownReject &&
		!slices.ContainsFunc(s.Backends, func(b Backend) bool { return b.Share > 0 || b.State == Unknown })
}

// A Backend is the state of one backend.
type Backend struct {
	// ID stays the same for as long as the backend is in the config.
	ID     uint32
	Weight float64
	// Overridden says that Weight comes from a command, not the config.
	Overridden bool
	// State is Down if its check fails or its agent says so. Otherwise it is Draining if its weight or
	// its agent leaves it no new flows, and else Up or Unknown.
	State State
	// Check is nil and Health empty if it is not checked. Otherwise Health is Up, Down or Unknown,
	// and Cause says why it is not Up.
	Check  *Check
	Health State
	Cause  string
	// Share is its part of the service's new flows.
	Share float64
	// KeepsFlows is false if its flows must move.
	KeepsFlows bool
	// Deadline is when its drain times out, or zero. From then on it is TimedOut and its flows move,
	// or Overdue for as long as they stay because no other backend can take them.
	Deadline          time.Time
	TimedOut, Overdue bool
	// FullWeight is Weight after the Agent's say. EffectiveWeight is that after a slow start, or 0 if
	// the backend takes no new flows.
	Agent                       Agent
	FullWeight, EffectiveWeight float64
	// RampPercent is how far a slow start has come since RampBegan. Both are zero outside one.
	RampPercent int
	RampBegan   time.Time
}

// State says whether a backend is in service.
type State string

// The states of a backend.
const (
	Up       State = "up"
	Draining State = "draining"
	Down     State = "down"
	Unknown  State = "unknown"
)
