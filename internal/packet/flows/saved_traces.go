package flows

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/hrw"
)

// Traces is what a run knows of the flows that its exact tables lost, in a form that the next run
// understands. It is a stored format: a change to its JSON, to the secret hash, to a trace's bits or
// to the numbers of the kinds needs a new version of the file.
type Traces struct {
	// Runs has the overflow tables of this run and of earlier ones, newest first.
	Runs     []TracedRun   `json:"runs"`
	Services []LostService `json:"services"`
	// Interim says that the run went on after this was saved. Flows that began meanwhile are in no
	// table either, and only the present weights place those right.
	Interim bool `json:"interim,omitempty"`
}

// A TracedRun is one run's overflow tables, and all that is needed to read them.
type TracedRun struct {
	Secret [4]uint64 `json:"secret"`
	// Clock is the present time by that run's clock, which stands still while weir is down.
	Clock    Millis          `json:"clock"`
	Tables   []TraceTable    `json:"tables"`
	Services []TracedService `json:"services"`
}

// A TraceLine is one line of an overflow table. Its unused words are 0.
type TraceLine = line

// A TraceTable is an overflow table.
type TraceTable struct {
	Kinds uint8       `json:"kinds"`
	Lines []TraceLine `json:"-"`
}

// A Scope is the packets that a service takes.
type Scope struct {
	VIP       netip.Addr `json:"vip"`
	Protocol  uint8      `json:"protocol"`
	FirstPort uint16     `json:"first_port"`
	LastPort  uint16     `json:"last_port"`
}

// A Member names a backend of a service, as a Place does.
type Member struct {
	Name   string         `json:"name"`
	Server netip.AddrPort `json:"server,omitzero"`
}

// A TracedService is a service as the run that wrote its traces knew it.
type TracedService struct {
	Scope
	// KeyVIP is the VIP of its flows' keys, and Backends is by id.
	KeyVIP      uint32            `json:"key_vip"`
	Backends    map[uint32]Member `json:"backends"`
	Timeout     Millis            `json:"timeout"`
	Persistence Millis            `json:"persistence"`
	// Left is, for each table, how much longer the service's flows in it can be alive.
	Left []Millis `json:"left"`
}

// A LostService is what is known of one service's lost flows besides their traces.
type LostService struct {
	Scope
	Counts  []LostFlows   `json:"counts,omitempty"`
	Weights []LostWeights `json:"weights,omitempty"`
}

// LostFlows counts those of a backend that are only in an overflow table, and have been idle equally long.
type LostFlows struct {
	Member
	Idle Millis `json:"idle"`
	N    int32  `json:"n"`
}

// LostWeights is how flows were placed whose traces may be gone. They can be alive for Left.
type LostWeights struct {
	Kind Kind   `json:"kind"`
	Left Millis `json:"left"`
	Weights
}

// Weights is all that decides where a service's new flows go.
type Weights struct {
	Seed string `json:"hash_seed"`
	// BySource says that only the client's address is hashed.
	BySource bool                    `json:"by_source,omitempty"`
	Backends []WeightedMember        `json:"backends"`
	Pins     map[netip.Prefix]string `json:"pins,omitempty"`
}

// A WeightedMember has the weight 0 if it takes no new flows.
type WeightedMember struct {
	Member
	Weight float64 `json:"weight"`
}

// Set picks an index into Backends.
func (w *Weights) Set() (*hrw.Set, error) {
	nodes := make([]hrw.Node, len(w.Backends))
	for i, b := range w.Backends {
		nodes[i] = hrw.Node{Name: b.Name, Weight: b.Weight}
	}
	return hrw.New(nodes)
}

// Left is how much longer any of the flows can be alive.
func (t *Traces) Left() (left Millis) {
	for _, run := range t.Runs {
		for _, service := range run.Services {
			left = max(left, slices.Max(service.Left))
		}
	}
	for _, service := range t.Services {
		for _, w := range service.Weights {
			left = max(left, w.Left)
		}
	}
	return left
}

// Validate says why Store.Inherit cannot take these traces.
func (t *Traces) Validate() error {
	for _, run := range t.Runs {
		if len(run.Tables) == 0 || slices.ContainsFunc(run.Tables, func(t TraceTable) bool { return len(t.Lines) == 0 }) {
			return errors.New("a table is empty")
		}
		if slices.ContainsFunc(run.Services, func(s TracedService) bool { return len(s.Left) != len(run.Tables) }) {
			return errors.New("a service does not match the tables")
		}
	}
	for _, service := range t.Services {
		for _, w := range service.Weights {
			if w.Kind >= Kinds {
				return fmt.Errorf("there is no kind of flow %d", uint8(w.Kind))
			}
			if _, err := w.Set(); err != nil {
				return err
			}
		}
	}
	return nil
}

// A Directory translates between the numbers and ids of one set of rules and the names that outlast a run.
type Directory interface {
	Scope(number uint16) (s Scope, keyVIP uint32)
	Members(number uint16) map[uint32]Member
	Weights(p Placer) Weights

	// Overlapping is the numbers of the services that take some packets of a scope.
	Overlapping(s Scope) []uint16
	// Backend is the id of a member in a service, or None.
	Backend(number uint16, m Member) uint32
	// Placer returns the service's own if that places alike, and nil if w is invalid.
	Placer(number uint16, w *Weights) Placer
}
