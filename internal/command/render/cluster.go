package render

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

func writeCluster(w *strings.Builder, c *report.Cluster) {
	if c == nil {
		return
	}
	state := "connected"
	if !c.Connected {
		state = "not connected"
	}
	if !c.CaughtUp {
		state += ", not caught up"
	}
	fmt.Fprintf(w, "\ncluster %s  %s; %d records sent, %d received, %d bad\n", escape.Text(c.Name), state, c.Sent, c.Received, c.Bad)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "  NODE\tSEEN\tDIFFERS IN")
	for _, n := range c.Nodes {
		seen, differs := age(n.SeenSeconds)+" ago", "-"
		if n.Name == c.Node {
			seen = "this node"
		}
		if len(n.Differs) > 0 {
			differs = strings.Join(n.Differs, ", ")
		}
		fmt.Fprintf(table, "  %s\t%s\t%s\n", escape.Text(n.Name), seen, escape.Text(differs))
	}
	_ = table.Flush() // a strings.Builder cannot fail
	writeOwners(w, c.VIPs)
	if c.Problem != "" {
		fmt.Fprintf(w, "  NATS: %s\n", escape.Text(c.Problem))
	}
	for _, warning := range c.Warnings {
		fmt.Fprintf(w, "  warning: %s\n", escape.Text(warning))
	}
}

func writeOwners(w *strings.Builder, vips []report.ElectedVIP) {
	if len(vips) == 0 {
		return
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "  VIP\tOWNER\tBACKUP")
	for _, v := range vips {
		fmt.Fprintf(table, "  %s\t%s\t%s\n", v.Address, escape.Text(cmp.Or(v.Owner, "-")), escape.Text(cmp.Or(v.Backup, "-")))
	}
	_ = table.Flush() // a strings.Builder cannot fail
}

func age(seconds float64) string { return (time.Duration(seconds) * time.Second).String() }
