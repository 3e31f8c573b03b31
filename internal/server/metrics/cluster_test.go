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

func TestBGPAndCluster(t *testing.T) {
	status := report.Status{
		BGP: &report.BGP{
			Peers: []report.Peer{{Address: netip.MustParseAddr("192.0.2.254"), State: report.Established, BFD: report.BFDUp}},
			VIPs:  []report.VIP{{Address: netip.MustParseAddr("198.51.100.1"), Reason: report.Drained}},
		},
		Cluster: &report.Cluster{Bad: 3, Nodes: []report.Node{{Name: "b", Differs: []string{"hash_seed"}}}},
	}
	s := listen(t)
	s.Serve(t.Context(), func() report.Status { return status }, alive)
	for _, sample := range []string{
		`weir_bgp_peer_up{peer="192.0.2.254"} 1`, `weir_bgp_vip_announced{vip="198.51.100.1"} 0`,
		`weir_bgp_vip_withheld{reason="drained",vip="198.51.100.1"} 1`,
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
