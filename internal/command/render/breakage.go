package render

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

const shownLosses = 20

var causes = map[report.Cause]string{
	report.ServiceRemoved:     "the service is removed",
	report.ServiceMoved:       "the service gets another VIP or protocol",
	report.PortsChanged:       "their ports leave the service",
	report.ForwardChanged:     "the service changes to or from nat or fullnat",
	report.AffinityPacket:     "affinity: packet spreads their datagrams",
	report.BackendRemoved:     "the backend is removed",
	report.BackendReaddressed: "the backend gets another address or port",
	report.BackendDown:        "the backend is down, and use_all no longer applies",
	report.Denied:             "the access lists deny their clients",
}

// ReloadWarnings writes what a reload broke, if anything.
func ReloadWarnings(w io.Writer, b *report.Breakage) error {
	var text strings.Builder
	if b.Flows > 0 {
		fmt.Fprintf(&text, "weir: warning: the reload broke %s\n", Count(int(b.Flows), "live flow"))
		writeLosses(&text, b.Backends)
	}
	switch b.Risk.Level {
	case report.SeriousRisk:
		fmt.Fprintln(&text, "weir: warning:", escape.Text(b.Risk.String()))
	case report.MinorRisk:
		fmt.Fprintln(&text, "weir: note:", escape.Text(b.Risk.String()))
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// writeBreakage ends a plan against a running weir.
func writeBreakage(w *strings.Builder, b *report.Breakage) {
	w.WriteString("Shares are of new flows, with the running weir's overrides and health. A backend not yet checked counts as up.\n\n")
	switch {
	case b.Flows > 0:
		fmt.Fprintf(w, "This would break %s on this node:\n", Count(int(b.Flows), "live flow"))
		writeLosses(w, b.Backends)
	case b.Risk.Level == report.SeriousRisk:
		w.WriteString("No flow in this node's tables would break.\n")
	default:
		w.WriteString("No live flow on this node would break.\n")
	}
	switch b.Risk.Level {
	case report.SeriousRisk:
		fmt.Fprintf(w, "Warning: %s.\n", escape.Text(b.Risk.String()))
	case report.MinorRisk:
		fmt.Fprintf(w, "Note: %s.\n", escape.Text(b.Risk.String()))
	}
}

func writeLosses(w *strings.Builder, losses []report.BrokenFlows) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "  SERVICE\tBACKEND\tFLOWS\tBECAUSE")
	for _, l := range losses[:min(len(losses), shownLosses)] {
		count := fmt.Sprint(l.Flows)
		if l.Estimated {
			count = "about " + count
		}
		fmt.Fprintf(table, "  %s\t%s\t%s\t%s\n", escape.Text(l.Service), escape.Text(l.Backend), count, cmp.Or(causes[l.Cause], escape.Text(string(l.Cause))))
	}
	_ = table.Flush() // a strings.Builder cannot fail
	if more := len(losses) - shownLosses; more > 0 {
		fmt.Fprintf(w, "  and %s; --json has all\n", Count(more, "more backend"))
	}
}
