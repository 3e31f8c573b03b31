package render

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

var explanations = map[string]string{
	"recent":      "a young flow, in an lcore's recent table",
	"efd":         "an established flow, in the EFD table",
	"overflow":    "an evicted flow, known by its trace in an overflow table",
	"persistence": "the client keeps the backend of its earlier flows",
	"old_weights": "it may be a flow that the tables lost, so the weights of that time place it; a SYN would follow the present ones",
	"fullnat":     "a connection in the fullnat table",
	"packet":      "each datagram is placed alone, so the next may go elsewhere",
	"hrw":         "weighted HRW would place it",
	"pin":         "the client is pinned",

	"no_service":    "no service has this protocol and port on the VIP",
	"no_backend":    "no backend of the service takes new flows",
	"denied":        "the service's allow and deny lists do not admit the client",
	"rejected":      "no backend takes new flows, so weir answers with a TCP reset or ICMP port unreachable",
	"no_route":      "no port leads to the backend",
	"no_neighbor":   "the backend's next hop is not resolved",
	"no_connection": "no fullnat connection has these addresses and ports",
	"no_source":     "the port has no address to tunnel from",
}

// Lookup writes where a flow goes, and why.
func Lookup(w io.Writer, l report.Lookup) error {
	var text strings.Builder
	line := func(title, value, remark string) {
		if value != "" && remark != "" {
			value += " (" + remark + ")"
		}
		if value != "" {
			fmt.Fprintf(&text, "%-8s %s\n", title, escape.Text(value))
		}
	}
	line("flow", fmt.Sprintf("%s %s -> %s", l.Protocol, l.Client, l.VIP), "")
	if l.ToKernel {
		line("service", "none", "the packet is left to the kernel")
	}
	line("service", l.Service, "")
	line("leaves", l.Leaves, "which is down")
	line("backend", l.Backend, l.Address.String())
	if l.Source.IsValid() {
		line("source", l.Source.String(), "as the backend sees it")
	}
	line("why", l.Why, explanations[l.Why])
	if l.Closed {
		line("state", "closed", "a SYN would start a new flow")
	}
	line("if new", l.IfNew, "")
	if l.Backend != "" {
		line("backup", cmp.Or(l.Backup, "none"), "")
	}
	if l.QUIC {
		line("quic", "a packet whose connection ID names a server goes there instead", "")
	}
	line("dropped", l.Drop, explanations[l.Drop])
	_, err := io.WriteString(w, text.String())
	return err
}
