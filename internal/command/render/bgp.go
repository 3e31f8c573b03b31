package render

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

var withheldTexts = map[report.Withheld]string{
	report.Starting:     "weir is starting",
	report.NoInterface:  "an interface is missing or down",
	report.PortReset:    "a device is being reset",
	report.PortFailed:   "a device cannot be opened",
	report.HostFault:    "the host is not set up as weir needs",
	report.Stopping:     "weir is stopping",
	report.LcoreStalled: "an lcore has stopped polling",
	report.LinkDown:     "no port has a link",
	report.Joining:      "catching up with the cluster",
	report.NoBackend:    "no backend is up and reachable",
	report.Drained:      "every backend is drained",
	report.NoNextHop:    "no port towards a peer is up with an address of its IP version; add one, or set bgp.next_hops",
	report.NoSession:    "no session that carries its IP version is up",
}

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
			verdict = "withheld: " + cmp.Or(withheldTexts[vip.Reason], string(vip.Reason))
		}
		fmt.Fprintf(w, "  %s\n", escape.Text(fmt.Sprintf("%s%s is %s", title, vip.Address, verdict)))
	}
}
