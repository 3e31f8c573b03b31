package test

import (
	"math"
	"os"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

func planOf(t *testing.T, old, next string, flags ...string) report.Plan {
	t.Helper()
	return decode[report.Plan](t, planText(t, old, next, append(flags, "--json")...))
}

func planText(t *testing.T, old, next string, flags ...string) string {
	t.Helper()
	return weir(t, append([]string{"plan", writeFile(t, "old.yaml", old), writeFile(t, "new.yaml", next)}, flags...)...).succeeded(t)
}

func withinATenthOfAPoint(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) <= 0.001) {
		t.Errorf("%s is %.4f, want %.4f", what, got, want)
	}
}

func TestPlanReproducesRFC2992(t *testing.T) {
	for gone, threshold := range map[string]float64{"a": 1. / 2, "c": 3. / 10, "d": 7. / 20, "e": 1. / 2} {
		weights := lab.Weights{"a": 1, "b": 1, "c": 1, "d": 1, "e": 1}
		five := replayConfig(weights)
		weights[gone] = 0
		drained := replayConfig(weights)
		delete(weights, gone)
		for how, four := range map[string]string{"drained": drained, "deleted": replayConfig(weights)} {
			t.Run(gone+" "+how, func(t *testing.T) {
				s := planOf(t, five, four, "--compare").Services[0]
				withinATenthOfAPoint(t, "moved", s.Moved, 1./5)
				withinATenthOfAPoint(t, "minimum", s.Minimum, 1./5)
				for name, want := range map[string]float64{"hash_threshold": threshold, "modulo": 4. / 5, "weighted_hrw": 1. / 5, "carp": 1. / 5} {
					withinATenthOfAPoint(t, name, s.Compare[name], want)
				}
				if ring := s.CompareDetail["ring"]; ring.BetweenUnchanged != 0 || ring.PeakLoad < 1.01 {
					t.Errorf("a ring should move only the lost node's flows, and balance roughly: %+v", ring)
				}
				if maglev := s.Compare["maglev"]; maglev < 0.199 || maglev > 0.21 {
					t.Errorf("maglev moves %g", maglev)
				}
			})
		}
	}
}

func TestPlanOfTheSlidesWeights(t *testing.T) {
	old, next := replayConfig(lab.Weights{"a": 50, "b": 15, "c": 20, "d": 15}), replayConfig(lab.Weights{"a": 50, "b": 25, "c": 20, "d": 15})
	plan := planOf(t, old, next, "--compare")
	s := plan.Services[0]
	withinATenthOfAPoint(t, "moved", s.Moved, 25./110-0.15)
	withinATenthOfAPoint(t, "minimum", s.Minimum, 25./110-0.15)
	withinATenthOfAPoint(t, "a's new share", s.Backends[0].After, 50./110)
	if len(s.Moves) != 3 || slices.ContainsFunc(s.Moves, func(m report.Move) bool { return m.To != "b" }) {
		t.Errorf("all moves should be to b: %+v", s.Moves)
	}
	if own, carp := s.CompareDetail["weighted_hrw"], s.CompareDetail["carp"]; own.BetweenUnchanged != 0 || carp.BetweenUnchanged < 0.001 {
		t.Errorf("only CARP should move flows between unchanged backends: weighted HRW %+v, CARP %+v", own, carp)
	}
	for _, name := range []string{"weighted_hrw", "modulo", "hash_threshold", "carp", "maglev"} {
		withinATenthOfAPoint(t, name+"'s share error", s.CompareDetail[name].ShareError, 0)
	}
	if again := planOf(t, old, next, "--compare"); !reflect.DeepEqual(plan, again) {
		t.Errorf("two runs differ:\n%+v\n%+v", plan, again)
	}
}

func TestPlanAgreesWithReplay(t *testing.T) {
	const flows = 40_000
	r := record(t)
	r.each(0, flows, syn)
	in, old := r.save(), replayConfig(lab.Weights{"a": 3, "b": 1, "c": 2})
	_, out := replay(t, writeFile(t, "old.yaml", old), in)
	before := readPackets(t, out)
	for name, next := range map[string]string{
		"weights":  replayConfig(lab.Weights{"a": 1, "b": 2, "d": 2}),
		"seed":     "hash_seed: another\n" + old,
		"ports":    strings.Replace(old, "port: 80", "port: 70-90", 1),
		"lists":    strings.Replace(old, "port: 80", "port: [443, 80]\n    protocol: [udp, tcp]", 1),
		"new name": strings.Replace(old, "name: web", "name: www", 1),
	} {
		_, out := replay(t, writeFile(t, "new.yaml", next), in)
		gaps := map[[2]string]float64{}
		for i, p := range readPackets(t, out) {
			if from, to := before[i].backend(), p.backend(); from != to {
				gaps[[2]string{from, to}] += 1. / flows
			}
		}
		for _, m := range planOf(t, old, next).Services[0].Moves {
			gaps[[2]string{m.From, m.To}] -= m.Fraction
		}
		for move, gap := range gaps {
			if math.Abs(gap) > 0.01 {
				t.Errorf("%s: plan and replay differ by %.3f on %v", name, gap, move)
			}
		}
	}
}

func TestPlanShowsNamesAsTextAndSaysWhatElseMatters(t *testing.T) {
	old := replayConfig(evenWeights) + "    pins: [{source: 203.0.113.0/24, backend: a}]\n"
	next := strings.NewReplacer("name: web", `name: "<%s>$(x)"`, "mtu: 9000", "mtu: 1500", "weight: 1}", "weight: 0}").Replace(old)
	text := planText(t, old, next)
	for _, want := range []string{"<%s>$(x) (was web): 100.0%", "█", "dropped", "203.0.113.0/24", "(no pin)", "ports[0].mtu", "overridden"} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
}

func TestPlanReportsBothFiles(t *testing.T) {
	good, bad := configFile(t, evenWeights), writeFile(t, "bad.yaml", "servics: []\n")
	weir(t, "plan").failed(t, 2, "two config files")
	weir(t, "plan", good, "--socket", t.TempDir()+"/s").failed(t, 1, "two config files")
	weir(t, "plan", good, good, "--socket", "s").failed(t, 2, "only the new")
	weir(t, "plan", good, bad).failed(t, 1, bad+":1")
	both := weir(t, "plan", bad, "absent\n\x1b.yaml")
	both.failed(t, 1, bad+":1")
	both.failed(t, 1, `absent\u000a\u001b.yaml`)
}

func TestLibrariesBuildWithoutCgo(t *testing.T) {
	for _, arch := range []string{"amd64", "arm64"} {
		cmd := exec.CommandContext(t.Context(), "go", "build", "../hrw", "../efd")
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOARCH="+arch)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", arch, err, out)
		}
	}
}
