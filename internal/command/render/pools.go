package render

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"text/tabwriter"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

// Pools writes a table of backends, and then the edits that are not in force.
func Pools(w io.Writer, p report.Pools) error {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "SERVICE\tBACKEND\tADDRESS\tWEIGHT\tSTATE\tORIGIN")
	var unapplied []report.PoolBackend
	for _, b := range p.Backends {
		if b.Problem != "" {
			unapplied = append(unapplied, b)
			continue
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%g\t%s\t%s\n",
			escape.Text(b.Service), escape.Text(b.Name), escape.Text(server(b)), b.Weight, escape.Text(cmp.Or(b.State, "-")), escape.Text(string(b.Origin)))
	}
	_ = table.Flush() // a strings.Builder cannot fail
	writePoolEdits(&text, unapplied)
	_, err := io.WriteString(w, text.String())
	return err
}

func server(b report.PoolBackend) string {
	if b.Port == 0 {
		return b.Address.String()
	}
	return netip.AddrPortFrom(b.Address, b.Port).String()
}

func writePoolEdits(w *strings.Builder, edits []report.PoolBackend) {
	if len(edits) > 0 {
		w.WriteString("\n")
	}
	for _, b := range edits {
		line := fmt.Sprintf("%s of %s (%s) is %s by a command", b.Name, b.Service, server(b), b.Origin)
		if b.Problem != "" {
			line += ", but that is not in force: " + b.Problem
		}
		fmt.Fprintln(w, escape.Text(line))
	}
}

// PoolChange writes the outcome of an addition or a removal on a line.
func PoolChange(w io.Writer, c report.PoolChange) error {
	var outcome string
	switch {
	case c.Origin == report.Removed && c.Changed:
		outcome = "removed"
	case c.Origin == report.Removed:
		outcome = "not in the pool, so nothing was removed"
	case c.Problem != "":
		outcome = "added, but that is not in force: " + c.Problem
	case c.Changed:
		outcome = fmt.Sprintf("added at %s, %s, weight %g", server(c.PoolBackend), c.State, c.Weight)
	default:
		outcome = fmt.Sprintf("already at %s, %s, weight %g", server(c.PoolBackend), c.State, c.Weight)
	}
	_, err := fmt.Fprintln(w, escape.Text(fmt.Sprintf("%s of %s: %s", c.Name, c.Service, outcome)))
	return err
}
