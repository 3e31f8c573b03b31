package handle

import (
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
)

// FullNAT carries fullnat connections out of their table and into it. They are never among a Records' Flows,
// because they are of no use to another node. A visit must not keep its argument, and returns false to stop.
type FullNAT interface {
	// Connections passes each connection that a client can still reach, and reports whether it reached the end.
	Connections(visit func(*Connection) bool) bool
	// SavedConnections is like Connections for all that a next run needs, which includes the ports that are only held.
	SavedConnections(visit func(*fullnat.Saved) bool) bool
	// RestoreConnections returns a function that enters a connection of an earlier run, and counts what
	// became of it. No lcore may be running, and the config must not change meanwhile.
	RestoreConnections(count *flows.Restored) func(*fullnat.Saved)
	// ConnectionsOpened grows with each new connection. It is cheap.
	ConnectionsOpened() uint64
}

// A Connection is a fullnat connection under its present names.
type Connection struct {
	fullnat.Saved
	Service, Backend string
	// Displaced says that HRW and the pins would not pick this backend now.
	Displaced bool
}
