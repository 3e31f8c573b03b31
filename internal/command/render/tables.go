package render

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

const shownServices = 8

func writeRisk(w *strings.Builder, r report.Risk) {
	if r.Message == "" {
		return // an older weir gives no verdict
	}
	verdict := map[report.RiskLevel]string{report.NoRisk: "safe", report.MinorRisk: "note", report.SeriousRisk: "AT RISK"}[r.Level]
	fmt.Fprintf(w, "changes  %s: %s\n", verdict, escape.Text(r.Message))
	if r.Fix != "" {
		fmt.Fprintf(w, "         %s\n", escape.Text(r.Fix))
	}
}

// writeTables shows what the busiest services have in the flow tables, and what they have had evicted.
func writeTables(w *strings.Builder, services []report.Service) {
	busiest, omitted := report.Busiest(services, shownServices)
	if len(busiest) == 0 {
		return
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\nSERVICE\tFLOWS\tHALF-OPEN\tCLOSED\tUNCONFIRMED\tSILENT\tCONVERSATION\tCLIENT\t")
	for _, s := range busiest {
		name, f := escape.Text(s.Name), &s.Flows
		row := func(title string, kinds report.FlowKinds, remark string) {
			if kinds.Total() == 0 {
				return
			}
			fmt.Fprintf(table, "%s\t%s\t", name, title)
			for _, n := range kinds.List() {
				fmt.Fprintf(table, "%d\t", n)
			}
			fmt.Fprintln(table, remark)
			name = ""
		}
		row("recent", f.Recent, "")
		row("established", f.Established, limitRemark(f))
		row("fullnat", f.FullNAT, "")
		row("evicted", f.Evicted, evictionRemark(f))
	}
	_ = table.Flush() // a strings.Builder cannot fail
	for line := range strings.Lines(text.String()) {
		fmt.Fprintln(w, strings.TrimRight(line, " \n"))
	}
	if omitted > 0 {
		fmt.Fprintf(w, "and %s; --json has all\n", Count(omitted, "more service"))
	}
}

func limitRemark(f *report.ServiceFlows) string {
	if f.MaxFlows == 0 {
		return ""
	}
	return fmt.Sprintf("%d of max_flows %d", f.Established.Total(), f.MaxFlows)
}

func evictionRemark(f *report.ServiceFlows) string {
	var parts []string
	if f.Overflow > 0 {
		parts = append(parts, fmt.Sprintf("%d live in overflow", f.Overflow))
	}
	if len(f.AtRisk) > 0 {
		parts = append(parts, "at risk: "+escape.Text(strings.Join(f.AtRisk, ", ")))
	}
	if f.OldWeights {
		parts = append(parts, "old weights in use")
	}
	return strings.Join(parts, "; ")
}
