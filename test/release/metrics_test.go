package release

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/metrics"
	"github.com/weir-lb/weir/test/lab/site"
)

// fixedLabels have values that weir chooses, and that users' queries name.
var fixedLabels = []string{"reason", "result", "step", "table"}

// fullStatus has one of each thing that metrics describe, so that a scrape shows them all.
func fullStatus(drops map[string]uint64) report.Status {
	return report.Status{
		Drops:    drops,
		Services: []report.Service{{Name: "web", Backends: []report.Backend{{Name: "a", Health: "up"}}}},
		Lcores:   []report.Lcore{{}},
		Ports:    []report.Port{{Name: "eth1"}},
		BGP:      &report.BGP{Peers: []report.Peer{{}}, VIPs: []report.VIP{{}}},
		Cluster:  &report.Cluster{Nodes: []report.Node{{Name: "a"}}},
	}
}

// metricNames scrapes weir's own metrics, and lists each with its labels and type.
func metricNames(t *testing.T, _ string) (facts []string) {
	free := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	address := free.Addr().String()
	check(t, free.Close())
	server := must(metrics.Listen(address, zap.NewNop()))(t)
	defer func() { check(t, server.Close()) }()
	drops := dropCounts(t)
	defer server.Serve(t.Context(), func() report.Status { return fullStatus(drops) }, nil)()
	response, err := http.Get("http://" + address + "/metrics")
	check(t, err)
	defer response.Body.Close()
	parser := expfmt.NewTextParser(model.LegacyValidation)
	for name, family := range must(parser.TextToMetricFamilies(response.Body))(t) {
		if !strings.HasPrefix(name, "weir_") {
			continue
		}
		var labels []string
		for _, label := range family.GetMetric()[0].GetLabel() {
			labels = append(labels, label.GetName())
		}
		slices.Sort(labels)
		facts = append(facts, fmt.Sprintf("%s{%s} %s", name, strings.Join(labels, ","), strings.ToLower(family.GetType().String())))
		for _, metric := range family.GetMetric() {
			for _, label := range metric.GetLabel() {
				if slices.Contains(fixedLabels, label.GetName()) && label.GetValue() != "" {
					facts = append(facts, fmt.Sprintf("%s{%s=%q}", name, label.GetName(), label.GetValue()))
				}
			}
		}
	}
	return facts
}

// dropCounts replays an empty capture, whose status has every drop reason at zero.
func dropCounts(t *testing.T) map[string]uint64 {
	var empty bytes.Buffer
	check(t, pcapgo.NewWriter(&empty).WriteFileHeader(65535, layers.LinkTypeEthernet))
	in, out := filepath.Join(t.TempDir(), "in.pcap"), filepath.Join(t.TempDir(), "out.pcap")
	check(t, os.WriteFile(in, empty.Bytes(), 0o644))
	text := output(t, must(site.Binary())(t), "replay", "-c", root+"/examples/minimal.yaml", "--in", in, "--out", out, "--json")
	var status report.Status
	check(t, json.Unmarshal([]byte(text), &status))
	return status.Drops
}
