package dataplane

import (
	"sync/atomic"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/route"
)

// An Outlook is what the lcores forward by at one moment. Two are equal if nothing changed between them.
type Outlook struct{ view *view }

// Outlook costs one load, where a Status walks the flow tables.
func (d *Dataplane) Outlook() Outlook { return Outlook{d.view.Load()} }

// Snapshot is the services and backends.
func (o Outlook) Snapshot() *backends.Snapshot { return o.view.snapshot }

// Routes is the ports and their neighbours.
func (o Outlook) Routes() *route.Table { return o.view.routes }

// Reaches reports whether packets can be sent to a backend of the snapshot.
func (o Outlook) Reaches(id uint32) bool { return o.view.targets[id].fault == noDrop }

// Census counts the live flows of o's backends, by id. It walks the recent flows.
func (d *Dataplane) Census(o Outlook) []uint32 { return d.store.Census(len(o.view.targets), d.now()) }

// Polls grows for as long as an lcore's loop is alive.
func (d *Dataplane) Polls(lcore int) uint64 {
	return atomic.LoadUint64(&d.lcores[lcore].counters.polls)
}
