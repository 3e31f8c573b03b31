package report

import (
	"fmt"
	"time"
)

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

// WeightText shows how a weight came about, such as "10 x 50% agent = 5".
func (b *Backend) WeightText() string {
	text, factors := fmt.Sprintf("%g", b.Weight), ""
	if b.Overridden {
		text += " (override)"
	}
	if a := b.Agent; a != nil && a.State != "ready" {
		factors = ", agent says " + a.State
	} else if a != nil {
		factors = fmt.Sprintf(" x %g%% agent", a.Percent)
	}
	if b.SlowStart != nil {
		factors += fmt.Sprintf(" x %g%% slow start", b.SlowStart.Percent)
	}
	if factors == "" {
		return text
	}
	return fmt.Sprintf("%s%s = %.6g", text, factors, b.EffectiveWeight)
}

// Notes says what WeightText leaves out. a may be nil.
func (a *Agent) Notes() (notes []string) {
	if a == nil {
		return nil
	}
	if a.Description != "" {
		notes = append(notes, "agent says "+a.State+": "+a.Description)
	}
	if a.Problem != "" {
		notes = append(notes, "agent: "+a.Problem)
	}
	if a.Held {
		notes = append(notes, "agent has a new percentage, which waits until a change would break no connection")
	}
	return notes
}
