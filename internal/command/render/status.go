package render

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

// Status writes the counters, and a table of backends for each service.
func Status(w io.Writer, s report.Status) error {
	var text strings.Builder
	writeReadiness(&text, s)
	writeTotals(&text, s)
	writeTables(&text, s.Services)
	writePorts(&text, s.Ports)
	writeBGP(&text, s.BGP)
	writeCluster(&text, s.Cluster)
	for _, service := range s.Services {
		writeService(&text, service)
	}
	writePoolEdits(&text, s.PoolEdits)
	_, err := io.WriteString(w, text.String())
	return err
}

func writeTotals(w *strings.Builder, s report.Status) {
	p, l, f := s.Packets, s.Lookups, s.Flows
	fmt.Fprintf(w, "packets  %d received: %d forwarded, %d to the kernel, %d dropped; %d generated\n",
		p.Received, p.Forwarded, p.ToKernel, p.Dropped, p.Generated)
	writeNonZero(w, "drops", s.Drops)
	fmt.Fprintf(w, "lookups  %d recent, %d EFD, %d HRW", l.Recent, l.EFD, l.HRW)
	if l.Overflow+l.OldWeights > 0 {
		fmt.Fprintf(w, "; of these, %d by an overflow table and %d by old weights", l.Overflow, l.OldWeights)
	}
	fmt.Fprintln(w)
	fmt.Fprintf(w, "flows    %d of %d recent, %d of %d established\n", f.Recent, f.RecentCapacity, f.Established, f.Capacity)
	if t := s.FullNAT; t != nil {
		fmt.Fprintf(w, "fullnat  %d of %d connections\n", t.Connections, t.Capacity)
	}
	if q := s.QUIC; q != nil {
		fmt.Fprintf(w, "quic     %d packets routed by connection ID, %d unroutable\n", q.Routed, q.Unroutable)
	}
	writeNonZero(w, "pressure", map[string]uint64{"untracked": f.Untracked, "evicted": f.Evicted, "failed_inserts": f.FailedInserts})
	writeRisk(w, s.ChangeRisk)
	if r := s.Reloads; r != nil && r.Applied+r.Failed > 0 {
		fmt.Fprintf(w, "reloads  %d applied, %d failed\n", r.Applied, r.Failed)
		if first, _, _ := strings.Cut(r.LastError, "\n"); first != "" {
			fmt.Fprintf(w, "         the last one failed: %s\n", escape.Text(first))
		}
	}
}

// writeNonZero writes a line of the counters above zero, if there are any.
func writeNonZero(w *strings.Builder, title string, counters map[string]uint64) {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counters)) {
		if n := counters[name]; n > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", n, escape.Text(name)))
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
			escape.Text(p.Name), escape.Text(cmp.Or(p.Interface, "-")), linkText(p), p.Received, p.Sent, p.Missed, p.Errors, p.NoBuffer, p.BuffersInUse)
	}
	fmt.Fprintln(table, "\nPORT\tDRIVER\tRX BURST MODE\tTX BURST MODE\tOFFLOADS")
	for _, p := range ports {
		cells := []string{p.Name, p.Driver.Name, p.Driver.RxBurstMode, p.Driver.TxBurstMode, strings.Join(p.Driver.Offloads, ", ")}
		for i, cell := range cells {
			cells[i] = escape.Text(cmp.Or(cell, "-"))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	writeMembers(table, ports)
	_ = table.Flush() // a strings.Builder cannot fail
}

func writeMembers(table *tabwriter.Writer, ports []report.Port) {
	heading := "\nPORT\tMEMBER\tSTATE\n"
	for _, p := range ports {
		for _, m := range p.Members {
			state := "link down"
			if m.Active {
				state = "active"
			} else if m.LinkUp {
				state = "waiting for the switch's LACP"
			}
			fmt.Fprintf(table, "%s%s\t%s\t%s\n", heading, escape.Text(p.Name), escape.Text(m.Name), state)
			heading = ""
		}
	}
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
	fmt.Fprintf(w, "\n%s\n", escape.Text(fmt.Sprintf("%s  %s %s:%s  %s", s.Name, s.Protocol, vip, s.Port, s.Forward)))
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "  BACKEND\tADDRESS\tSTATE\tWEIGHT\tSHARE\tFLOWS\tPACKETS\tBYTES")
	for _, b := range s.Backends {
		state := b.State
		if !b.Reachable {
			state += ", unreachable"
		}
		if b.Added {
			state += ", added"
		}
		fmt.Fprintf(table, "  %s\t%s\t%s\t%s\t%.1f%%\t%d\t%d\t%d\n",
			escape.Text(b.Name), escape.Text(b.Address.String()), escape.Text(state), weightText(b), 100*b.Share, b.Flows, b.Packets, b.Bytes)
	}
	_ = table.Flush() // a strings.Builder cannot fail
	writeSourcePorts(w, s.SourcePorts)
	for _, b := range s.Backends {
		if b.Cause != "" {
			fmt.Fprintf(w, "  %s\n", escape.Text(fmt.Sprintf("%s is %s: %s", b.Name, b.Health, b.Cause)))
		}
		writeAgent(w, &b)
		if !b.Deadline.IsZero() {
			fmt.Fprintf(w, "  %s: %s\n", escape.Text(b.Name), Deadline(b))
		}
	}
}

// Backend writes one backend's state on a line.
func Backend(w io.Writer, b report.ServiceBackend) error {
	state := b.State
	if b.Cause != "" {
		state += " (" + b.Cause + ")"
	}
	load := Load(b.Flows, b.Clients)
	if !b.Deadline.IsZero() {
		load += "; " + Deadline(b.Backend)
	}
	_, err := fmt.Fprintln(w, escape.Text(fmt.Sprintf("%s of %s: %s, weight %s, %.1f%% of new flows, %s",
		b.Name, b.Service, state, weightText(b.Backend), 100*b.Share, load)))
	return err
}
