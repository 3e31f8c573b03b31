package render

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/weir-lb/weir/internal/report"
)

// Status writes the counters, and a table of backends for each service.
func Status(w io.Writer, s report.Status) error {
	var text strings.Builder
	writeTotals(&text, s)
	writePorts(&text, s.Ports)
	for _, service := range s.Services {
		writeService(&text, service)
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func writeTotals(w *strings.Builder, s report.Status) {
	p, l, f := s.Packets, s.Lookups, s.Flows
	fmt.Fprintf(w, "packets  %d received: %d forwarded, %d to the kernel, %d dropped; %d generated\n",
		p.Received, p.Forwarded, p.ToKernel, p.Dropped, p.Generated)
	writeNonZero(w, "drops", s.Drops)
	fmt.Fprintf(w, "lookups  %d recent, %d EFD, %d HRW\n", l.Recent, l.EFD, l.HRW)
	fmt.Fprintf(w, "flows    %d of %d recent, %d of %d established\n", f.Recent, f.RecentCapacity, f.Established, f.Capacity)
	writeNonZero(w, "pressure", map[string]uint64{"untracked": f.Untracked, "evicted": f.Evicted, "failed_inserts": f.FailedInserts})
}

// writeNonZero writes a line of the counters above zero, if there are any.
func writeNonZero(w *strings.Builder, title string, counters map[string]uint64) {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counters)) {
		if n := counters[name]; n > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", n, Escape(name)))
		}
	}
	if len(parts) > 0 {
		fmt.Fprintf(w, "%-8s %s\n", title, strings.Join(parts, ", "))
	}
}

func writePorts(w *strings.Builder, ports []report.Port) {
	if len(ports) == 0 {
		return
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\nPORT\tINTERFACE\tLINK\tRECEIVED\tSENT\tMISSED\tERRORS\tNO BUFFER\tBUFFERS IN USE")
	for _, p := range ports {
		fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%d\t%d\t%d\t%d\t%d\n",
			Escape(p.Name), Escape(cmp.Or(p.Interface, "-")), linkText(p), p.Received, p.Sent, p.Missed, p.Errors, p.NoBuffer, p.BuffersInUse)
	}
	_ = table.Flush() // a strings.Builder cannot fail
}

func linkText(p report.Port) string {
	switch {
	case !p.LinkUp:
		return "down"
	case p.SpeedMbps == 0:
		return "up"
	}
	return fmt.Sprintf("up, %g Gb/s", float64(p.SpeedMbps)/1000)
}

func writeService(w *strings.Builder, s report.Service) {
	vip := s.VIP.String()
	if s.VIP.Is6() {
		vip = "[" + vip + "]"
	}
	fmt.Fprintf(w, "\n%s\n", Escape(fmt.Sprintf("%s  %s %s:%s  %s", s.Name, s.Protocol, vip, s.Port, s.Forward)))
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "  BACKEND\tADDRESS\tSTATE\tWEIGHT\tSHARE\tFLOWS\tPACKETS\tBYTES")
	for _, b := range s.Backends {
		state := b.State
		if !b.Reachable {
			state += ", unreachable"
		}
		fmt.Fprintf(table, "  %s\t%s\t%s\t%g\t%.1f%%\t%d\t%d\t%d\n",
			Escape(b.Name), Escape(b.Address.String()), Escape(state), b.Weight, 100*b.Share, b.Flows, b.Packets, b.Bytes)
	}
	_ = table.Flush() // a strings.Builder cannot fail
}
