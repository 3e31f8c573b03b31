package monitoring

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

// The config has every feature that a query needs. Nothing answers at 192.0.2.99 or to BGP.
const weirConfig = `
ports: [{interface: eth1}]
flows: {capacity: 10000}
metrics: {listen: "127.0.0.1:9469"}
bgp: {asn: 65001, router_id: 192.0.2.2, peers: [{address: 192.0.2.1, asn: 65000}]}
cluster: {name: edge, node: %s, nats: [%q], elect: true}
services:
  - {name: web, vip: 198.51.100.1, port: 80, forward: fullnat, fullnat: {sources: [%s]}, announce: bgp,
     health: {type: tcp, interval: 200ms, rise: 1, fall: 1}, backends: [{name: a, address: 192.0.2.11}]}
  - {name: dead, vip: 192.0.2.100, port: 80, announce: l2, slow_start: 1m,
     health: {type: tcp, interval: 200ms, rise: 1, fall: 1}, backends: [{name: gone, address: 192.0.2.99}]}
`

// brokenOnPurpose are the alerts whose condition that config meets.
var brokenOnPurpose = []string{
	"WeirServiceHasNoBackend", "WeirBackendDown", "WeirBackendUnreachable", "WeirBGPPeerDown", "WeirVIPNotAnnounced", "WeirVIPHasNoSingleOwner",
}

type rig struct {
	*site.Site
	t *testing.T
}

// start runs two nodes, and a Prometheus that scrapes the first as the manual says.
func start(t *testing.T) *rig {
	t.Helper()
	testenv.Commands(t, "prometheus", "nats-server", "curl")
	r := &rig{site.New(t), t}
	r.AddServer("a", 11)
	nats, err := r.Lab.StartNATS(t.Context(), r.Router)
	check(t, err)
	r.Run(fmt.Sprintf(weirConfig, "first", nats.URL(), "192.0.2.121"))
	r.AddNode("second", 3, fmt.Sprintf(weirConfig, "second", nats.URL(), "192.0.2.122"))

	dir := t.TempDir()
	check(t, os.WriteFile(dir+"/prometheus.yml", []byte(manualsConfig(t)), 0o600))
	_, err = r.Lab.Start(r.Balancer, "prometheus", "--config.file="+dir+"/prometheus.yml", "--storage.tsdb.path="+dir, "--web.listen-address=127.0.0.1:9090")
	check(t, err)
	return r
}

func manualsConfig(t *testing.T) string {
	t.Helper()
	_, block, _ := strings.Cut(string(read(t, "../../docs/reference/metrics.md")), "```yml\n")
	block, _, _ = strings.Cut(block, "```")
	rules, err := filepath.Abs(rulesFile)
	check(t, err)
	block = regexp.MustCompile(`targets: \[.*?\]`).ReplaceAllString(block, `targets: ["127.0.0.1:9469"]`)
	return "global: {scrape_interval: 250ms}\n" + strings.Replace(block, "/usr/share/weir/monitoring/alerts.yml", rules, 1)
}

// ask returns the labels of each series of a query's result.
func (r *rig) ask(expr string) (series []map[string]string, err error) {
	out, err := r.Balancer.Shell("curl -sS --noproxy '*' -m 10 'http://127.0.0.1:9090/api/v1/query?query=" + url.QueryEscape(expr) + "'")
	if err != nil {
		return nil, err
	}
	var answer struct {
		Status string
		Data   struct {
			Result []struct{ Metric map[string]string }
		}
	}
	if json.Unmarshal([]byte(out), &answer) != nil || answer.Status != "success" {
		return nil, fmt.Errorf("%s: %s", expr, out)
	}
	for _, result := range answer.Data.Result {
		series = append(series, result.Metric)
	}
	return series, nil
}

// await repeats a step, if there is one, until the query returns something.
func (r *rig) await(expr string, step func() error) {
	r.t.Helper()
	var last error
	err := lab.Await(r.t.Context(), expr, func() (done bool, err error) {
		if step != nil {
			err = step()
		}
		var series []map[string]string
		series, last = r.ask(expr)
		return len(series) > 0, err
	})
	check(r.t, errors.Join(err, last))
}

var (
	selector  = regexp.MustCompile(`\bweir_\w+(\{[^}]*\})?`)
	labelUse  = regexp.MustCompile(`\{\{ ?(?:\$labels\.)?(\w+) ?\}\}`)
	threshold = regexp.MustCompile(`(==|!=|[<>]=?) (\d)`)
)

// wantResults runs a query, and each of its selectors alone, because an `or` can hide one that is wrong.
func (r *rig) wantResults(q query) {
	r.t.Helper()
	for i, expr := range append([]string{q.expr}, selector.FindAllString(q.expr, -1)...) {
		series, err := r.ask(expr)
		if err != nil || len(series) == 0 {
			r.t.Errorf("%s: %s returns nothing: %v", q.title, expr, err)
			continue
		}
		for _, use := range labelUse.FindAllStringSubmatch(q.legend, -1) {
			if i == 0 && series[0][use[1]] == "" {
				r.t.Errorf("%s shows the label %s, which %v lacks", q.title, use[1], series[0])
			}
		}
	}
}

func TestEveryQueryWorksOnARealWeir(t *testing.T) {
	t.Parallel()
	r := start(t)
	r.await(`weir_backend_healthy{backend="a"} == 1`, nil)
	r.await(`rate(weir_service_packets_total[1m]) > 0 and on () rate(weir_dropped_packets_total[1m]) > 0 and on () weir_cluster_nodes == 2`, func() error {
		_, err := r.Client.Shell("curl -sS --noproxy '*' -m 10 198.51.100.1; echo >/dev/udp/198.51.100.1/9")
		return err
	})
	for _, q := range dashboard(t) {
		r.wantResults(q)
	}
	for _, a := range alerts(t) {
		if slices.Contains(brokenOnPurpose, a.title) {
			r.await(a.expr, nil)
		}
		// With bool, a comparison keeps the series that are well too.
		a.expr = threshold.ReplaceAllString(a.expr, "$1 bool $2")
		if a.title != "WeirNotReady" {
			r.wantResults(a)
		}
	}

	// That one's metric exists only while the node is not ready.
	r.Shell(r.Balancer, "ip link set eth1 down")
	notReady := alerts(t)[slices.IndexFunc(alerts(t), func(a query) bool { return a.title == "WeirNotReady" })]
	r.await(notReady.expr, nil)
	r.wantResults(notReady)
}
