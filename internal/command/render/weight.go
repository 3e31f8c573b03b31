package render

import (
	"fmt"
	"strings"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

// weightText shows how a weight came about, such as "10 x 50% agent = 5".
func weightText(b report.Backend) string {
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
	return escape.Text(fmt.Sprintf("%s%s = %.6g", text, factors, b.EffectiveWeight))
}

// writeAgent writes what the weight's column has no room for.
func writeAgent(w *strings.Builder, b *report.Backend) {
	a := b.Agent
	if a == nil {
		return
	}
	line := func(text string) { fmt.Fprintf(w, "  %s\n", escape.Text(b.Name+"'s agent"+text)) }
	if a.Description != "" {
		line(" says " + a.State + ": " + a.Description)
	}
	if a.Problem != "" {
		line(": " + a.Problem)
	}
	if a.Held {
		line(" has a new percentage, which waits until a change would break no connection")
	}
}
