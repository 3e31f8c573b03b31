package report

import "net/netip"

// Plan is the output of `weir plan`. Its figures are fractions of a service's new flows.
type Plan struct {
	// Services is in the order of the new config, and ends with the removed ones.
	Services []PlannedService `json:"services"`
	// NeedsRestart has the changed keys that a reload cannot apply.
	NeedsRestart []string `json:"needs_restart,omitempty"`
	// Breakage is set in a plan against a running weir.
	Breakage *Breakage `json:"breakage,omitempty"`
}

// A PlannedService is what a change of config does to one service.
type PlannedService struct {
	Name    string `json:"name"`
	OldName string `json:"old_name,omitempty"`
	// Added and Removed say that only one of the configs has the service.
	Added   bool `json:"added,omitempty"`
	Removed bool `json:"removed,omitempty"`
	// RehashedBy has the changed keys that give every flow a new hash.
	RehashedBy []string `json:"rehashed_by,omitempty"`
	// Minimum is the least that any algorithm must move to reach the new shares.
	Minimum float64 `json:"minimum"`
	Movement
	Backends []PlannedBackend `json:"backends"`
	Pins     []PlannedPin     `json:"pins,omitempty"`
	// Notes describes the changes that shares do not show: to allow, deny, quic and when_all_down.
	Notes []string `json:"notes,omitempty"`
}

// Movement is the sampled part of a plan.
type Movement struct {
	Moved float64 `json:"moved"`
	// Samples is 0 if the figures are known without sampling.
	Samples int `json:"samples"`
	// Moves has the largest first, and MovesOmitted counts the rest.
	Moves        []Move `json:"moves,omitempty"`
	MovesOmitted int    `json:"moves_omitted,omitempty"`
	// Compare is Moved for each algorithm. CompareDetail is absent where nothing was sampled.
	Compare       map[string]float64  `json:"compare,omitempty"`
	CompareDetail map[string]Behavior `json:"compare_detail,omitempty"`
}

// A Move is the flows that leave one backend for another. An empty name stands for no backend.
type Move struct {
	From     string  `json:"from"`
	To       string  `json:"to"`
	Fraction float64 `json:"fraction"`
}

// Behavior is how well one algorithm takes a change.
type Behavior struct {
	// BetweenUnchanged is the fraction that moves between backends whose weights did not change.
	BetweenUnchanged float64 `json:"between_unchanged"`
	// ShareError is the largest gap between a backend's actual and intended share after the change.
	// PeakLoad is the highest ratio of the two.
	ShareError float64 `json:"share_error"`
	PeakLoad   float64 `json:"peak_load"`
}

// A PlannedBackend has the shares that its weights give it.
type PlannedBackend struct {
	Name string `json:"name"`
	// OldName is set if the backend keeps its server and flows under a new name.
	OldName string  `json:"old_name,omitempty"`
	Before  float64 `json:"before"`
	After   float64 `json:"after"`
	Added   bool    `json:"added,omitempty"`
	Removed bool    `json:"removed,omitempty"`
	// Readdressed is true if the backend keeps its name and flows but gets another address or port.
	Readdressed bool `json:"readdressed,omitempty"`
}

// A PlannedPin names the backend of some clients. A name is empty where the pin is not in force.
type PlannedPin struct {
	Source netip.Prefix `json:"source"`
	Before string       `json:"before"`
	After  string       `json:"after"`
}
