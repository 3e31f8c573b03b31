package test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

// metricsAddress is on the loopback of the balancer's own namespace.
const metricsAddress = "127.0.0.1:9469"

func (s *site) getMetricsRoute(path string) string {
	s.t.Helper()
	client := http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, network, address string) (conn net.Conn, err error) {
			err = s.Balancer.Do(func() (err error) {
				conn, err = new(net.Dialer).DialContext(ctx, network, address)
				return err
			})
			return conn, err
		},
	}}
	response, err := client.Get("http://" + metricsAddress + path)
	check(s.t, err)
	defer response.Body.Close()
	body := string(must(io.ReadAll(response.Body))(s.t))
	if response.StatusCode != http.StatusOK {
		s.t.Fatalf("%s: %s: %s", path, response.Status, body)
	}
	return body
}

// readScrape gives each of weir's counters by name and label values, and each metric as a row of the manual.
func readScrape(t *testing.T, scrape string) (counters map[string]float64, rows []string) {
	t.Helper()
	parser := expfmt.NewTextParser(model.LegacyValidation)
	counters = map[string]float64{}
	for name, family := range must(parser.TextToMetricFamilies(strings.NewReader(scrape)))(t) {
		if !strings.HasPrefix(name, "weir_") {
			continue
		}
		for _, m := range family.Metric {
			series, labels := name, []string{}
			for _, l := range m.Label {
				series, labels = series+" "+l.GetValue(), append(labels, l.GetName())
			}
			if m.Counter != nil {
				counters[series] = m.Counter.GetValue()
			}
			rows = append(rows, name+" "+strings.Join(labels, ", "))
		}
	}
	slices.Sort(rows)
	return counters, slices.Compact(rows)
}

func checkMetricsManual(t *testing.T, scraped []string) {
	t.Helper()
	var listed []string
	page := string(must(os.ReadFile("../docs/reference/metrics.md"))(t))
	// A metric of the later tables is not always present, but must be listed there if it is.
	for _, row := range regexp.MustCompile("(?m)^\\| [^|]+ \\| `(weir_\\w+)` \\|([^|]*)\\|").FindAllStringSubmatch(page, -1) {
		if metric := row[1] + " " + strings.TrimSpace(row[2]); slices.Contains(scraped, metric) {
			listed = append(listed, metric)
		}
	}
	for _, row := range regexp.MustCompile("(?m)^\\| `(weir_\\w+)` \\|([^|]*)\\|").FindAllStringSubmatch(page, -1) {
		listed = append(listed, row[1]+" "+strings.TrimSpace(row[2]))
	}
	if slices.Sort(listed); !slices.Equal(listed, scraped) {
		t.Errorf("docs/reference/metrics.md lists\n%q\nand weir exports\n%q", listed, scraped)
	}
}

func TestMetrics(t *testing.T) {
	t.Parallel()
	testenv.Commands(t, "promtool")
	s := newSite(t)
	const oddName = `a "b" \ {c="d"} é`
	config := func(weights lab.Weights) string {
		return s.Config(weights, lab.VIP4) + fmt.Sprintf(`
  - {name: %q, vip: 198.51.100.2, port: 80, health: {type: icmp}, backends: [{address: 192.0.2.11}]}
metrics: {listen: %q}`, oddName, metricsAddress)
	}
	both := config(lab.Weights{"a": 1, "b": 1})
	s.start(both)
	s.getMetricsRoute("/healthz")
	s.getMetricsRoute("/readyz")

	highest := map[string]float64{}
	for i, next := range []string{config(lab.Weights{"a": 1}), both, strings.Replace(both, "name: web", "name: www", 1), both, both} {
		must(s.Client.Sample(t.Context(), lab.VIP4, 60-10*i))(t)
		counters, _ := readScrape(t, s.getMetricsRoute("/metrics"))
		for series, value := range counters {
			if value < highest[series] {
				t.Errorf("after %d reloads, %s fell from %g to %g", i, series, highest[series], value)
			}
			highest[series] = value
		}
		check(t, s.weir.Reload(t.Context(), next))
	}
	a, b := highest["weir_backend_packets_total a web"], highest["weir_backend_packets_total b web"]
	if total := highest["weir_service_packets_total web"]; a == 0 || b == 0 || total != a+b {
		t.Errorf("web has %g packets, and its backends %g and %g", total, a, b)
	}
	if _, ok := highest["weir_service_packets_total "+oddName]; !ok {
		t.Errorf("no service is labelled %q", oddName)
	}
	if n := highest["weir_reloads_total applied"]; n != 4 {
		t.Errorf("%g reloads are counted, want 4", n)
	}

	scrape := s.getMetricsRoute("/metrics")
	promtool := exec.Command("promtool", "check", "metrics")
	promtool.Stdin = strings.NewReader(scrape)
	if out, err := promtool.CombinedOutput(); err != nil {
		t.Errorf("promtool: %v\n%s", err, out)
	}
	_, rows := readScrape(t, scrape)
	checkMetricsManual(t, rows)
}

func TestTakenMetricsPortComesBeforeDevices(t *testing.T) {
	t.Parallel()
	taken := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	defer taken.Close()
	path := writeFile(t, "weir.yaml", fmt.Sprintf(`
ports: [{interface: absent0}]
services: [{name: web, vip: 198.51.100.1, port: 80, backends: [{address: 192.0.2.11}]}]
admin: {socket: %s/weir.sock}
metrics: {listen: %q}`, t.TempDir(), taken.Addr()))
	weir(t, "run", "-c", path).failed(t, 1, "stop the program that has the port")
}
