package render

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
)

func TestStatusOfBGPAndCluster(t *testing.T) {
	addr := netip.MustParseAddr
	var got strings.Builder
	err := Status(&got, report.Status{
		BGP: &report.BGP{
			ASN: 65001, RouterID: addr("192.0.2.2"),
			Peers: []report.Peer{{Address: addr("192.0.2.254"), ASN: 65000, State: "connecting", StateSeconds: 61.5, Sessions: 2, Problem: "bye\x1b"}},
			VIPs:  []report.VIP{{Address: addr("198.51.100.1"), Reason: report.LinkDown}},
		},
		Cluster: &report.Cluster{
			Name: "edge", Node: "a", Problem: "no\nroute", Sent: 1, Received: 2, Bad: 3, Warnings: []string{"b\a differs"},
			Nodes: []report.Node{{Name: "a"}, {Name: "b\a", SeenSeconds: 2, Differs: []string{"hash_seed", "backends"}}},
		},
	})
	const want = `
bgp  AS 65001, router id 192.0.2.2
  PEER         AS     STATE       FOR   SESSIONS  ANNOUNCED  BFD
  192.0.2.254  65000  connecting  1m1s  2         0          off
  192.0.2.254: bye\u001b
  198.51.100.1 is withheld: no port has a link

cluster edge  not connected, not caught up; 1 records sent, 2 received, 3 bad
  NODE     SEEN       DIFFERS IN
  a        this node  -
  b\u0007  2s ago     hash_seed, backends
  NATS: no\u000aroute
  warning: b\u0007 differs
`
	if err != nil || !strings.HasSuffix(got.String(), want) {
		t.Errorf("got %v and\n%s\nwant at the end\n%s", err, &got, want)
	}
}
