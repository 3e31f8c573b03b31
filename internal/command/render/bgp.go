package render

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

func writeBGP(w *strings.Builder, b *report.BGP) {
	if b == nil {
		return
	}
	fmt.Fprintf(w, "\nbgp  AS %d, router id %s\n", b.ASN, escape.Text(b.RouterID.String()))
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "  PEER\tAS\tSTATE\tFOR\tSESSIONS\tANNOUNCED\tBFD")
	for _, p := range b.Peers {
		fmt.Fprintf(table, "  %s\t%d\t%s\t%s\t%d\t%d\t%s\n", escape.Text(p.Name()), p.ASN, escape.Text(p.State), age(p.StateSeconds), p.Sessions, p.Announced, escape.Text(cmp.Or(p.BFD, "off")))
	}
	_ = table.Flush() // a strings.Builder cannot fail
	for _, p := range b.Peers {
		if p.Problem != "" {
			fmt.Fprintf(w, "  %s\n", escape.Text(fmt.Sprintf("%s: %s", p.Name(), p.Problem)))
		}
	}
	writeAnnounced(w, "", b.VIPs)
	writeAnnounced(w, "source ", b.Sources)
}

func writeAnnounced(w *strings.Builder, title string, vips []report.VIP) {
	for _, vip := range vips {
		verdict := "announced"
		if !vip.Announced {
			verdict = "withheld: " + vip.Reason.Text()
		}
		fmt.Fprintf(w, "  %s\n", escape.Text(fmt.Sprintf("%s%s is %s", title, vip.Address, verdict)))
	}
}
