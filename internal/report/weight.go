package report

import (
	"fmt"
	"time"
)

// Agent is what a backend's agent has asked for.
type Agent struct {
	// Percent is the part of the backend's weight that it leaves. It is 100 until the agent says otherwise.
	Percent float64 `json:"percent"`
	// Weight is set while the agent's own weight replaces the config's. Percent then follows from it.
	Weight int `json:"weight,omitempty"`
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

// FollowsLoad reports whether an agent or a slow start has a say in its weight.
func (b *Backend) FollowsLoad() bool { return b.Agent != nil || b.SlowStart != nil }

// WeightText shows how a weight came about, such as "10 x 50% agent = 5".
func (b *Backend) WeightText() string {
	text, factors := fmt.Sprintf("%g", b.Weight), ""
	if b.Overridden {
		text += " (override)"
	}
	a := b.Agent
	switch {
	case a == nil:
	case a.State != "ready":
		factors = ", agent says " + a.State
	case a.Weight > 0:
		factors = fmt.Sprintf(", agent says weight %d", a.Weight)
	default:
		factors = fmt.Sprintf(" x %g%% agent", a.Percent)
	}
	if b.SlowStart != nil {
		factors += fmt.Sprintf(" x %g%% slow start", b.SlowStart.Percent)
	}
	switch {
	case factors == "":
		return text
	case b.EffectiveWeight == 0 && b.Health != "" && b.Health != "up":
		factors += ", health " + b.Health
	case b.EffectiveWeight > 0 && a != nil && (a.State != "ready" || a.Percent == 0):
		factors += ", but use_all"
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
