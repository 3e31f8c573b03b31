package report

import "net/netip"

// Pools is the output of `weir backend list`.
type Pools struct {
	Backends []PoolBackend `json:"backends"`
}

// An Origin says why a backend is in a pool, or is not.
type Origin string

// The origins.
const (
	FromFile Origin = "file"
	Added    Origin = "added"
	Removed  Origin = "removed"
)

// PoolBackend is a backend that is in a pool, or that a command is about.
type PoolBackend struct {
	Service string     `json:"service"`
	Name    string     `json:"name"`
	Address netip.Addr `json:"address,omitzero"`
	Port    uint16     `json:"port,omitzero"`
	Weight  float64    `json:"weight"`
	Origin  Origin     `json:"origin"`
	// State is empty unless it is in the pool.
	State string `json:"state,omitempty"`
	// Problem is why the command that added or removed it is not in force on this node.
	Problem string `json:"problem,omitempty"`
}

// PoolChange is the output of `weir backend add` and `remove`.
type PoolChange struct {
	PoolBackend
	// Changed is false if all was as asked already.
	Changed bool `json:"changed"`
	// Breaks and Warning are as in ServiceBackend.
	Breaks  uint64 `json:"breaks,omitempty"`
	Warning string `json:"warning,omitempty"`
}
