package render

import (
	"fmt"
	"strings"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

func writeSourcePorts(w *strings.Builder, p *report.SourcePorts) {
	if p == nil {
		return
	}
	fmt.Fprintf(w, "  source ports: %d of %d in use towards %s, the fullest backend", p.Used, p.Capacity, escape.Text(p.Backend))
	if p.Scarce() {
		w.WriteString("; RUNNING OUT: add fullnat.sources")
	}
	w.WriteByte('\n')
}
