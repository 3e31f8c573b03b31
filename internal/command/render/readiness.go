package render

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

// writeReadiness writes what this node and the others of its cluster cannot forward, if anything, and why.
func writeReadiness(w *strings.Builder, s report.Status) {
	line := func(subject string, reason report.Withheld, detail string) {
		if reason != "" {
			fmt.Fprintln(w, escape.Text(fmt.Sprintf("%s is not ready (%s): %s", subject, reason, cmp.Or(detail, reason.Text()))))
		}
	}
	r := s.Readiness
	if r == nil {
		return
	}
	line("this node", r.Reason, r.Detail)
	for _, vip := range r.VIPs {
		if r.Ready {
			line(vip.Address.String(), vip.Reason, "")
		}
	}
	for _, p := range s.Ports {
		if p.Fault != "" && !strings.HasSuffix(r.Detail, p.Fault) {
			fmt.Fprintln(w, escape.Text(fmt.Sprintf("port %s is out of use: %s", p.Name, p.Fault)))
		}
	}
	if s.Cluster != nil {
		for _, n := range s.Cluster.Nodes {
			if n.Name != s.Cluster.Node {
				line("node "+n.Name, n.NotReady, "")
			}
		}
	}
}
