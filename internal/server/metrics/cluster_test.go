package metrics

import (
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
)

func TestNoSeriesIsRepeated(t *testing.T) {
	buffer := newScrapeBuffer()
	buffer.cluster(&report.Cluster{Nodes: []report.Node{{Name: "b"}, {Name: "b", Differs: []string{"mapping"}}, {Name: "c\xfe"}, {Name: "c\xff"}}})
	buffer.port(report.Port{Name: "eth1", Sent: 1})
	buffer.port(report.Port{Name: "eth1", Sent: 2})
	if got := buffer.byName["weir_cluster_node_differs"].Metric; len(got) != 2 || got[0].Gauge.GetValue() != 1 {
		t.Errorf("want one series for b, which differs, and one for c: %v", got)
	}
	if got := buffer.byName["weir_port_sent_packets_total"].Metric; len(got) != 1 || got[0].Counter.GetValue() != 3 {
		t.Errorf("want one series with the sum: %v", got)
	}
}

func TestBGPAndCluster(t *testing.T) {
	status := report.Status{
		BGP: &report.BGP{
			Peers:   []report.Peer{{Address: netip.MustParseAddr("192.0.2.254"), State: report.Established, BFD: report.BFDUp}},
			VIPs:    []report.VIP{{Address: netip.MustParseAddr("198.51.100.1"), Reason: report.Drained}},
			Sources: []report.VIP{{Address: netip.MustParseAddr("203.0.113.1"), Announced: true}},
		},
		Cluster: &report.Cluster{Bad: 3, Nodes: []report.Node{{Name: "b", Differs: []string{"hash_seed"}}},
			VIPs: []report.ElectedVIP{{Address: netip.MustParseAddr("192.0.2.100"), Owner: "a", Backup: "b"}}},
	}
	s := listen(t)
	s.Serve(t.Context(), func() report.Status { return status }, alive)
	for _, sample := range []string{
		`weir_bgp_peer_up{peer="192.0.2.254"} 1`, `weir_bgp_vip_announced{vip="198.51.100.1"} 0`,
		`weir_bgp_vip_withheld{reason="drained",vip="198.51.100.1"} 1`, `weir_bgp_source_announced{source="203.0.113.1"} 1`,
		`weir_cluster_vip_info{backup="b",owner="a",vip="192.0.2.100"} 1`, `weir_cluster_vip_owned{vip="192.0.2.100"} 0`,
		`weir_cluster_connected 0`, `weir_cluster_bad_records_total 3`, `weir_cluster_node_differs{node="b"} 1`,
	} {
		expect(t, s, "GET", "/metrics", 200, "\n"+sample+"\n")
	}

	page, err := os.ReadFile("../../../docs/reference/metrics.md")
	if err != nil {
		t.Fatal(err)
	}
	var listed, exported []string
	for _, row := range regexp.MustCompile("(?m)^\\| `(?:bgp|cluster)` \\| `(\\w+)`").FindAllStringSubmatch(string(page), -1) {
		listed = append(listed, row[1])
	}
	buffer := newScrapeBuffer()
	buffer.bgp(status.BGP)
	buffer.cluster(status.Cluster)
	for _, f := range buffer.families {
		exported = append(exported, f.GetName())
	}
	if !slices.Equal(listed, exported) {
		t.Errorf("the manual lists\n%s\nand weir exports\n%s", strings.Join(listed, " "), strings.Join(exported, " "))
	}
}
