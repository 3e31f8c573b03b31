package release

import (
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/metrics"
	"github.com/weir-lb/weir/internal/report"
)

// fullStatus has one of each thing that metrics describe, so that a scrape shows them all.
func fullStatus() report.Status {
	return report.Status{
		Drops:    map[string]uint64{"no_route": 1},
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
	defer server.Serve(t.Context(), fullStatus)()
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
	}
	return facts
}
