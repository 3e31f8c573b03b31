// Package handle is what the rest of weir may ask of a dataplane, with one interface for each job.
// Package dataplane implements them all. They live here so that they can change between releases.
package handle

import (
	"context"
	"net/netip"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/report"
)

// Control takes the snapshots of a backends.Controller.
type Control interface{ backends.Dataplane }

// Loops forwards live traffic. Each loop returns when ctx ends.
type Loops interface {
	// RunLcore is lcore i's loop, with a queue on each port. The caller locks and pins the thread.
	RunLcore(ctx context.Context, i int, queues []nic.Queue, idle config.Idle)
	// RunWriter promotes and expires flows.
	RunWriter(ctx context.Context)
	// Polls grows for as long as an lcore's loop is alive.
	Polls(lcore int) uint64
	// Close frees the tables, once every loop has returned.
	Close() error
}

// A Stepper stands in for the loops in a replay. The same calls always give the same output.
type Stepper interface {
	// Step does all that is due up to now, the time since the start, and then polls each queue once.
	Step(now time.Duration, queues []nic.Queue)
	// Flush ends a replay: it sends what is pending and drops what is held.
	Flush(queues []nic.Queue)
}

// Network connects the dataplane to the host's routes and tap devices.
type Network interface {
	// SetRoutes makes the lcores use these next hops from their next burst on.
	SetRoutes(t *route.Table)
	// Routes is the table that SetRoutes was last given.
	Routes() *route.Table
	// AnswerFor limits ARP and ND, answers and announcements alike, to these of the VIPs with announce: l2.
	// One that was not among them before is announced at once. Until the first call there is no limit.
	AnswerFor(vips []netip.Addr)
	// AnnounceAgain repeats the announcements of the VIPs that this node answers for.
	AnnounceAgain()
	// RetiredSources lists the fullnat sources that the config no longer has, but connections may still use.
	RetiredSources() []netip.Addr
	// ReleaseSources forgets those that no connection uses, and reports whether there were any.
	// It walks the connections. Leave the lcores time for a burst between two calls.
	ReleaseSources() bool
	// Unresolved visits the addresses whose next hop had no known MAC, since the last call.
	// Only one goroutine may call it.
	Unresolved(visit func(netip.Addr))
	// ToKernel visits the frames that wait for a port's tap device, and counts them.
	// One goroutine for each port may call it.
	ToKernel(port int, visit func(frame []byte)) int
	// FromKernel queues a copy of a frame from a port's tap device, and reports whether there was room.
	// It leaves within about a millisecond. One goroutine for each port may call it.
	FromKernel(port int, frame []byte) bool
}

// Records carries flows out of the tables and into them, while forwarding goes on.
type Records interface {
	FullNAT
	// Flows passes every flow to visit, a slice at a time. Between calls places is only appended to.
	// visit must not keep either slice, and returns false to stop. Flows reports whether it reached the end.
	Flows(visit func(places []flows.Place, records []flows.Record) bool) bool
	// SharedChanges is like Flows, for the shared flows that have closed or moved here. Those for
	// which visit returns false come again in the next call.
	SharedChanges(visit func(places []flows.Place, records []flows.Record) bool) bool
	// Restore inserts the flows of an earlier run. A flow that is being served keeps its backend.
	// If room runs out, those that an eviction would take last come first.
	Restore(places []flows.Place, records []flows.Record) flows.Restored
	// Traces is what is known of the flows that the tables had no room for, or nil if none can be
	// alive. It refers to the overflow tables, so it is valid until they are freed.
	Traces() *flows.Traces
	// Inherit takes over the valid Traces of an earlier run. Call it at most once.
	Inherit(t *flows.Traces)
	// Adopt is Restore for the flows of another node, which then count as shared.
	Adopt(places []flows.Place, records []flows.Record) flows.Restored
	// ReportCloses starts collecting the closes of flows that other nodes may hold although they
	// were never shared. Closes is like Flows for those collected since its last call, and
	// AdoptCloses closes those of another node that are open here.
	ReportCloses()
	Closes(visit func(places []flows.Place, records []flows.Record) bool) bool
	AdoptCloses(places []flows.Place, records []flows.Record) flows.Restored
	// MarkShared notes that other nodes have these records.
	MarkShared(places []flows.Place, records []flows.Record)
	// AtRisk reports whether new weights could break connections of this backend's service. It is cheap.
	AtRisk(backend uint32) bool
	// OldWeights names the services in which some unknown segments follow earlier weights. It is cheap.
	OldWeights() []string
	// FlowTotals reads the flow tables' counters. It is much cheaper than Status.
	FlowTotals() flows.Totals
}

// An Inspector reads the dataplane's state without affecting forwarding.
type Inspector interface {
	Prober
	// Status reads the counters. A packet counts once it has a verdict.
	Status() report.Status
	// Lookup says where the next packet of a flow would go, by the tables and the code that the lcores use.
	Lookup(t report.Tuple) report.Lookup
	// Outlook returns the current View. It is one atomic load, while Status walks the flow tables.
	Outlook() View
	// Census counts the live flows of v's backends, by id. It walks the recent flows and the fullnat connections.
	Census(v View) []uint32
	// Capture starts a capture with each lcore's next burst. There can be one at a time.
	Capture(o CaptureOptions) (Capture, error)
}

// A View is the backends and routes that the lcores use at one moment. Two are equal if nothing changed between them.
type View interface {
	// Snapshot is the services and backends.
	Snapshot() *backends.Snapshot
	// Routes is the ports and their neighbours.
	Routes() *route.Table
	// Reaches reports whether packets can be sent to a backend of the snapshot.
	Reaches(id uint32) bool
	// RetiredSources is as in Network.
	RetiredSources() []netip.Addr
}
