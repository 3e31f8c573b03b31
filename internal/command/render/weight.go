package render

import (
	"fmt"
	"strings"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

func weightText(b report.Backend) string { return escape.Text(b.WeightText()) }

// writeAgent writes what the weight's column has no room for.
func writeAgent(w *strings.Builder, b *report.Backend) {
	for _, note := range b.Agent.Notes() {
		fmt.Fprintf(w, "  %s\n", escape.Text(b.Name+"'s "+note))
	}
}
