package main

import (
	"errors"
	"os"
	"strings"
	"testing"
)

func TestCells(t *testing.T) {
	samples := map[string][]float64{"fast": {10, 40, 8}, "slow": {20, 25, 50, 10}, "none": {0}, "five": {5}}
	for want, r := range map[string]row{
		"100 Mpps (25–125)|45 Mpps (20–100)|2.00x|≥ 2x|met": {"", mpps, "fast", "slow", ratioAtLeast(2)},
		"22.5 ns (10–50)|10 ns (8–40)|2.00x|≤ 1.3x|missed":  {"", nanoseconds, "slow", "fast", ratioAtMost(1.3)},
		"5 n|0 n||≤ 2x + 5|met":                             {"", plain("n"), "five", "none", twicePlusFive},
		"5 n|||< 5|missed":                                  {"", plain("n"), "five", "", under(5)},
		"5 n|||≤ 5|met":                                     {"", plain("n"), "five", "", atMost(5)},
		"5 n|5 n|1.00x||":                                   {"", plain("n"), "five", "five", target{}},
		"|||≤ 5|this CPU cannot run it":                     {"", mpps, "absent", "", atMost(5)},
	} {
		if got := strings.Join(r.cells(samples, nil)[1:], "|"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		if got := r.cells(samples, errors.New("broken"))[5]; got != "failed to run" {
			t.Errorf("after a failure the result is %q", got)
		}
	}
}

func TestParsers(t *testing.T) {
	perKey := func(out string) (float64, error) { return find(out, goMetric("ns/key")) }
	for _, c := range []struct {
		parse func(string) (float64, error)
		out   string
		want  float64 // 0 for an error
	}{
		{perKey, "cpu: x\nBenchmarkFill/avx2-2 \t 2\t 91 ns/op\t 3.25 ns/key\nPASS\n", 3.25},
		{perKey, "PASS\n", 0},
		{parseWrk, "Requests/sec:  41500.00\n", 41.5},
		{parseWrk, "  Socket errors: connect 3\nRequests/sec:  41500.00\n", 0},
		{parseWrk, "Requests/sec:      0.00\n", 0},
		{parseIperf, `{"end": {"sum_sent": {"bits_per_second": 3e9}, "sum_received": {"bits_per_second": 2e9}}}`, 2},
		{parseIperf, `{"end": {}, "error": "unable to connect"}`, 0},
	} {
		if got, err := c.parse(c.out); (err != nil) != (c.want == 0) || err == nil && got != c.want {
			t.Errorf("%q gives %g and %v, want %g", c.out, got, err, c.want)
		}
	}
}

func TestWorkerThatEndsSaysWhy(t *testing.T) {
	w := startWorker(t.Context(), "sh", "-c", `read n; echo noise; echo "= $n"; echo out of memory >&2`)
	defer w.stop()
	if got, err := w.ask("1.5", workerAnswer); got != 1.5 || err != nil {
		t.Errorf("got %g and %v", got, err)
	}
	if _, err := w.ask("2", workerAnswer); err == nil || !strings.HasSuffix(err.Error(), "\nout of memory\n") {
		t.Errorf("got %v", err)
	}
}

func TestChoose(t *testing.T) {
	if got, err := choose("flood,pipeline", false); err != nil || len(got) != 2 || got[0].name != "pipeline" {
		t.Errorf("got %v and %v", got, err)
	}
	if _, err := choose("flod", false); err == nil || !strings.Contains(err.Error(), "flood") {
		t.Errorf("a misspelt name gives %v", err)
	}
	if _, err := choose("flood,curve", true); err == nil {
		t.Error("a plot may be recorded along with rows")
	}
	if got, err := choose("consistency", true); err != nil || len(got) != 1 {
		t.Errorf("recording one plot runs %v, with the error %v", got, err)
	}
}

func TestSizing(t *testing.T) {
	got := sizing(map[string][]float64{"testpmd": {10}, "ipv4 1M": {10}, "ipv4 8M": {30}, "flood 100": {60}})
	if want := "| 100 GbE | 64 B | 149 | 5 | 9 | 15 |"; !strings.Contains(got, want) {
		t.Errorf("no %q in\n%s", want, got)
	}
}

func TestRecordingPartKeepsTheRest(t *testing.T) {
	chosen, err := choose("gateways,weight", true)
	if err != nil {
		t.Fatal(err)
	}
	const kept = "| Restart with 1M flows | 7 ms |  |  | ≤ 2000 | met |\n"
	page := "<!-- begin results -->\n\n" + markdownTable(header, [][]string{{"Gone", "1"}, {"Weight change to first packet", "9 ms"}}) + kept +
		"<!-- end results -->\n<!-- begin hardware -->\n" + markdownTable(hardwareHeader, [][]string{{"CPU", "old"}, {"VPP", "1"}}) + "<!-- end hardware -->"
	s := &session{samples: map[string][]float64{"weight": {5e5}, "two gateways": {10}, "on the link": {10}}, versions: [][]string{{"VPP", "2"}}}
	parts := s.merge(page, chosen)
	want := markdownTable(header, [][]string{chosen[0].rows[0].cells(s.samples, nil), chosen[1].rows[0].cells(s.samples, nil)}) + kept
	if parts["results"] != want || parts["sizing"] != "" {
		t.Errorf("got %q, want only the results\n%s", parts, want)
	}
	if !strings.Contains(parts["hardware"], "| CPU | old |\n| VPP | 2 |\n| Run of `gateways` |") {
		t.Errorf("the hardware is\n%s", parts["hardware"])
	}
}

func TestRowsSayThatAPeerIsMissing(t *testing.T) {
	e := katranPeer.experiment(target{}, target{}, target{})
	if got := e.rows[0].cells(nil, e.run(&session{}, t.Context()))[5]; got != "not measured without KATRAN=PATH" {
		t.Errorf("the result is %q", got)
	}
}

func TestVPPNodes(t *testing.T) {
	const table = `  Name   State   Calls  Vectors  Suspends  Packet-Time  Vectors/Call
ethernet-input      active      10     2560     0    2.50e0    256.00
ip4-rewrite         active      10     2560     0    4.00e0    256.00
lb4-gre4            active      10     2560     0    1.20e1    256.00
pg-input            disabled    10     2560     0    9.00e1    256.00
pg0-tx              active      10     2560     0    3.00e0    256.00
unix-cli-process-0  event wait   0        0     2    5.00e4      0.00
`
	if got, err := parseVPPNodes(strings.ReplaceAll(table, "\n", "\r\n")); got != 18.5 || err != nil {
		t.Errorf("got %g and %v", got, err)
	}
	if _, err := parseVPPNodes(strings.Replace(table, "pg0-tx", "error-drop", 1)); err == nil {
		t.Error("dropped packets count as forwarded")
	}
}

func TestPageHasItsMarkers(t *testing.T) {
	page, err := os.ReadFile("../" + pagePath)
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"results", "plot", "hardware", "sizing", "consistency"} {
		once, err1 := replaceMarked(string(page), name, "FIRST\n")
		twice, err2 := replaceMarked(once, name, "OTHER\n")
		if err := errors.Join(err1, err2); err != nil || once == twice || twice != strings.Replace(once, "FIRST", "OTHER", 1) {
			t.Errorf("%s is not replaced in place: %v", name, err)
		}
	}
	if _, err := replaceMarked("no markers", "results", ""); err == nil {
		t.Error("a page without markers is accepted")
	}
}
