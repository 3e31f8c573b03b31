package report

import "github.com/weir-lb/weir/config"

// Breakage is the live flows that a new config breaks on one node.
type Breakage struct {
	Flows uint64 `json:"flows"`
	// Backends has the largest loss first, under the names of the old config.
	Backends []BrokenFlows `json:"backends"`
	// Risk is for the services whose weights change. The flows at risk cannot be counted.
	Risk Risk `json:"risk"`
}

// BrokenFlows is what one backend loses.
type BrokenFlows struct {
	Service string `json:"service"`
	Backend string `json:"backend"`
	Flows   uint64 `json:"flows"`
	Cause   Cause  `json:"cause"`
	// Estimated says that Flows includes a share of those in an overflow table, whose ports are unknown.
	Estimated bool `json:"estimated,omitempty"`
}

// A Cause is why a new config breaks flows.
type Cause string

// The causes.
const (
	ServiceRemoved     Cause = "service_removed"
	ServiceMoved       Cause = "service_moved"
	PortsChanged       Cause = "ports_changed"
	ForwardChanged     Cause = "forward_changed"
	AffinityPacket     Cause = "affinity_packet"
	BackendRemoved     Cause = "backend_removed"
	BackendReaddressed Cause = "backend_readdressed"
	BackendDown        Cause = "backend_down"
	Denied             Cause = "denied"
)

// Reload is the output of `weir reload`.
type Reload struct {
	Reloads
	Breakage Breakage `json:"breakage"`
	// Warnings are those of `weir check`.
	Warnings []string `json:"warnings,omitempty"`
}

// Preview is what a running weir would make of a config. `weir plan` samples the new flows itself,
// because that work would take CPU from the lcores.
type Preview struct {
	Breakage     Breakage `json:"breakage"`
	NeedsRestart []string `json:"needs_restart,omitempty"`
	// Before and After have the weights that overrides and health leave. They lack the access lists, which may be huge.
	Before          []config.Service `json:"before"`
	After           []config.Service `json:"after"`
	HashSeedChanges bool             `json:"hash_seed_changes"`
	// AccessNotes describes each change to access lists, by the service's new name.
	AccessNotes map[string]string `json:"access_notes,omitempty"`
}
