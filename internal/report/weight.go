package report

import "time"

// Agent is what a backend's agent has asked for.
type Agent struct {
	// Percent is the part of the backend's weight that it leaves. It is 100 until the agent says otherwise.
	Percent float64 `json:"percent"`
	// State is ready, drain, maint, down, fail or stopped. Description is the agent's reason for the last three.
	State       string `json:"state"`
	Description string `json:"description,omitempty"`
	// Problem says what was wrong with the last answer.
	Problem string `json:"problem,omitempty"`
	// Held says that a new percentage waits, because a change could break flows now.
	Held bool `json:"held,omitempty"`
}

// SlowStart is how far a backend has risen to its weight.
type SlowStart struct {
	Percent float64   `json:"percent"`
	Until   time.Time `json:"until"`
}
