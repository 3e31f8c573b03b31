// Package dataplane forwards packets. It is weir's own engine, not a library: its handles have
// internal types, which may change in any release.
//
// Start reading at lcore.process in pipeline.go, which names the stages. The files are:
//
//	the stages      parse, choose, rewrite (with encap), transmit
//	the slow path   slowpath, reply, fragments, mtu, nat, punt, holdqueue, ratelimit
//	fullnat         fullnat, with its _track, _rewrite and _tables, in place of choose and rewrite
//	the loops       lcore (with announce), or step in a replay
//	what they read  view, tables, service, servicetable, adjacency, multipath
//	control side    engine, answer, records, restore, inherit, status, lookup, outlook, capture, probe,
//	                fullnat_records, fullnat_status
package dataplane

import (
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// Options is what cannot change while a Dataplane runs.
type Options struct {
	Flows config.Flows
	Ports []nic.Traits
	// Lcores has the NUMA node of each lcore, or -1 where that is unknown.
	Lcores []int
	// Secret keys the flow tables' hash; 0 draws one.
	Secret uint64
}

// A Dataplane is the handles on one set of lcores and flow tables. It needs a snapshot and routes
// before any lcore runs.
type Dataplane struct {
	handle.Control
	handle.Loops
	handle.Stepper
	handle.Network
	handle.Records
	handle.Inspector
}

// New maps the tables.
func New(o Options) (*Dataplane, error) {
	e, err := newEngine(o)
	if err != nil {
		return nil, err
	}
	return &Dataplane{Control: e, Loops: e, Stepper: e, Network: e, Records: e, Inspector: e}, nil
}
