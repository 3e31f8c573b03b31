package render

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

const (
	barWidth   = 20
	shownMoves = 12
)

// Plan writes a table of shares and one of moves for each service.
func Plan(w io.Writer, p report.Plan) error {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, s := range p.Services {
		writeVerdict(table, s)
		writeShares(table, s.Backends, p.Breakage != nil)
		writeMoves(table, s.Movement)
		writePins(table, s.Pins)
		writeComparison(table, s.Movement)
		fmt.Fprintln(table)
	}
	_ = table.Flush() // a strings.Builder cannot fail
	if len(p.NeedsRestart) > 0 {
		fmt.Fprintf(&text, "This needs a restart, because a reload cannot change %s.\n", strings.Join(p.NeedsRestart, ", "))
	}
	if p.Breakage != nil {
		writeBreakage(&text, p.Breakage)
	} else {
		text.WriteString("Figures are for new flows, with every backend healthy and no weight overridden by `weir backend`.\n")
	}
	for line := range strings.Lines(text.String()) {
		if _, err := io.WriteString(w, strings.TrimRight(line, " \n")+"\n"); err != nil {
			return err
		}
	}
	return nil
}

func writeVerdict(w io.Writer, s report.PlannedService) {
	fmt.Fprint(w, escape.Text(s.Name))
	if s.OldName != "" {
		fmt.Fprintf(w, " (was %s)", escape.Text(s.OldName))
	}
	switch {
	case s.Added:
		fmt.Fprintln(w, ": added")
	case s.Removed:
		fmt.Fprintln(w, ": removed")
	case s.Moved == 0 && s.Minimum == 0:
		fmt.Fprintln(w, ": no new flows move")
	default:
		fmt.Fprintf(w, ": %s of new flows move; the least possible is %s\n", percent(s.Moved), percent(s.Minimum))
	}
	for _, note := range s.Notes {
		fmt.Fprintf(w, "  Note: %s.\n", escape.Text(note))
	}
	if len(s.RehashedBy) > 0 {
		fmt.Fprintf(w, "  Every flow gets a new hash, because of the change to %s.\n", strings.Join(s.RehashedBy, ", "))
	}
	if slices.ContainsFunc(s.Backends, func(b report.PlannedBackend) bool { return b.OldName != "" }) {
		fmt.Fprintln(w, "  A renamed backend keeps its live flows. New flows are hashed by name, so some go to another server.")
	}
	if !s.Removed && !slices.ContainsFunc(s.Backends, func(b report.PlannedBackend) bool { return b.After > 0 }) {
		fmt.Fprintln(w, "  No backend has weight, so new flows will be dropped.")
	}
}

func writeShares(w io.Writer, backends []report.PlannedBackend, live bool) {
	var widest float64
	for _, b := range backends {
		widest = max(widest, b.Before, b.After)
	}
	fmt.Fprintln(w, "\n  BACKEND\tBEFORE\t\t AFTER\t\t")
	for _, b := range backends {
		var remark string
		switch {
		case b.Added:
			remark = "added"
		case b.Removed:
			remark = "removed"
		case b.OldName != "":
			remark = "was " + escape.Text(b.OldName)
		case b.Readdressed:
			remark = "new address"
		case b.After == 0 && b.Before == 0 && live:
			remark = "drained or down"
		case b.After == 0:
			remark = "drains"
		}
		fmt.Fprintf(w, "  %s\t%6s\t%s\t%6s\t%s\t%s\n",
			escape.Text(b.Name), percent(b.Before), bar(b.Before, widest), percent(b.After), bar(b.After, widest), remark)
	}
}

func writeMoves(w io.Writer, m report.Movement) {
	if len(m.Moves) == 0 {
		return
	}
	fmt.Fprintln(w, "\n  FROM\tTO\t FLOWS\t")
	shown, rest := m.Moves[:min(len(m.Moves), shownMoves)], m.Moved
	for _, move := range shown {
		fmt.Fprintf(w, "  %s\t%s\t%6s\t%s\n", escape.Text(cmp.Or(move.From, "(none)")), escape.Text(cmp.Or(move.To, "(none)")),
			percent(move.Fraction), bar(move.Fraction, shown[0].Fraction))
		rest -= move.Fraction
	}
	if more := len(m.Moves) - len(shown) + m.MovesOmitted; more > 0 {
		fmt.Fprintf(w, "  and %s in %s\n", percent(max(0, rest)), Count(more, "smaller move"))
	}
}

func writePins(w io.Writer, pins []report.PlannedPin) {
	if len(pins) == 0 {
		return
	}
	fmt.Fprintln(w, "\n  PINNED CLIENTS\tBEFORE\tAFTER")
	for _, p := range pins {
		fmt.Fprintf(w, "  %s\t%s\t%s\n", p.Source, escape.Text(cmp.Or(p.Before, "(no pin)")), escape.Text(cmp.Or(p.After, "(no pin)")))
	}
	fmt.Fprintln(w, "  The figures leave out pinned clients.")
}

// writeComparison puts the least disruptive algorithm first.
func writeComparison(w io.Writer, m report.Movement) {
	if len(m.CompareDetail) == 0 {
		return
	}
	names := slices.SortedFunc(maps.Keys(m.Compare), func(a, b string) int {
		return cmp.Or(cmp.Compare(m.Compare[a], m.Compare[b]), cmp.Compare(b, a))
	})
	fmt.Fprintln(w, "\n  ALGORITHM\t MOVED\t\tBETWEEN UNCHANGED\tSHARE ERROR\tPEAK LOAD")
	for _, name := range names {
		d := m.CompareDetail[name]
		fmt.Fprintf(w, "  %s\t%6s\t%s\t%17s\t%11s\t%8.2fx\n", name, percent(m.Compare[name]),
			bar(m.Compare[name], m.Compare[names[len(names)-1]]), percent(d.BetweenUnchanged), percent(d.ShareError), d.PeakLoad)
	}
}

// percent formats a fraction so that a tiny one does not look like zero.
func percent(fraction float64) string {
	if fraction > 0 && fraction < 0.0005 {
		return "<0.1%"
	}
	return fmt.Sprintf("%.1f%%", 100*fraction)
}

// bar draws value in eighths of a cell. A value of full is barWidth cells long.
func bar(value, full float64) string {
	if value == 0 {
		return ""
	}
	eighths := max(1, int(math.Round(8*barWidth*value/full)))
	return strings.Repeat("█", eighths/8) + []string{"", "▏", "▎", "▍", "▌", "▋", "▊", "▉"}[eighths%8]
}
