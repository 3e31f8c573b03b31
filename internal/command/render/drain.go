package render

import (
	"time"

	"github.com/weir-lb/weir/internal/report"
)

// Load counts a backend's flows, and its persistent clients if it has any.
func Load(flows, clients uint64) string {
	if clients == 0 {
		return Count(int(flows), "flow")
	}
	return Count(int(flows), "flow") + " and " + Count(int(clients), "persistent client")
}

// Deadline says what a drain's timeout will do, or has done.
func Deadline(b report.Backend) string {
	at := b.Deadline.Local().Format(time.RFC3339)
	switch {
	case b.Overdue:
		return "the drain timed out at " + at + ", but its flows stay until another backend can take them"
	case b.TimedOut:
		return "the drain timed out at " + at + ", and its flows moved"
	}
	return "the drain times out at " + at
}
