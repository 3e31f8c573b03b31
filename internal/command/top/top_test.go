package top

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/weir-lb/weir/internal/report"
)

const oddName = "\x1b]0;title\a\u009b2J\n\u202e日本語"

// statusAt is a weir whose backend i gets i packets a second.
func statusAt(seconds uint64, backends int) report.Status {
	s := report.Service{Name: oddName}
	for i := range uint64(backends) {
		s.Backends = append(s.Backends, report.Backend{
			Name: fmt.Sprint("b", i), State: "up", Reachable: true, Share: 0.5, Flows: 1 + 2*i, Packets: i * seconds, Bytes: 1000 * i * seconds,
		})
	}
	s.Backends[0].Name, s.Backends[0].Health, s.Backends[0].Cause = oddName, "down", oddName
	return report.Status{
		Packets: report.Packets{Received: 1500 * seconds}, Drops: map[string]uint64{"no_route": 7 * seconds, "tx_full": 0},
		Flows:  report.Flows{Established: 9, Capacity: 10},
		Lcores: []report.Lcore{{BusySeconds: float64(seconds) / 4}}, Services: []report.Service{s},
	}
}

func screenOf(backends, width, height int) *screen {
	s, now := new(screen), time.Now()
	s.Update(tea.WindowSizeMsg{Width: width, Height: height})
	s.take(reading{rates: ratesBetween(&sample{statusAt(5, backends), now}, &sample{statusAt(7, backends), now.Add(2 * time.Second)})})
	return s
}

func shows(t *testing.T, s *screen, wants ...string) {
	t.Helper()
	text := ansi.Strip(s.View().Content)
	for _, want := range wants {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), want) {
			t.Errorf("%q is not in\n%s", want, text)
		}
	}
}

func TestFigures(t *testing.T) {
	s := screenOf(2, 120, 24)
	shows(t, s, "1.5k received", "drops/s 7 no_route backends 1 down, 1 up", "lcores 25%", "90% established",
		"b1 up 0 50.0% 75.0% 3 1 8k", `\u001b]0;title\u0007`)
	s.take(reading{err: errors.New("gone")})
	shows(t, s, "STALE: gone", "1.5k received")
}

func TestWeightIsTheEffectiveOne(t *testing.T) {
	status := statusAt(1, 2)
	b := &status.Services[0].Backends[1]
	b.Weight, b.Agent, b.EffectiveWeight = 10, &report.Agent{State: "ready", Percent: 70}, 7
	s := screenOf(2, 120, 24)
	s.take(reading{rates: ratesBetween(&sample{status, time.Unix(0, 0)}, &sample{status, time.Unix(1, 0)})})
	shows(t, s, "b1 up 7 50.0%")
}

func TestEverySizeFits(t *testing.T) {
	for width := range 100 {
		for height := 1; height < 15; height++ {
			content := screenOf(8, width, height).View().Content
			lines := strings.Split(content, "\n")
			for _, line := range lines {
				if len(lines) != height || ansi.StringWidth(line) > width || strings.ContainsAny(line, "\a\u009b\u202e") {
					t.Fatalf("at %dx%d: %q", width, height, content)
				}
			}
		}
	}
}

func TestScrolling(t *testing.T) {
	s := screenOf(4096, 80, 24)
	s.Update(tea.KeyPressMsg{Code: tea.KeyUp})
	s.Update(tea.KeyPressMsg{Code: tea.KeyPgDown})
	shows(t, s, "16-30 of 4097", "b14 up")
	s.Update(tea.KeyPressMsg{Code: tea.KeyEnd})
	shows(t, s, "4083-4097 of 4097", "b4095 up")
	s.Update(reading{rates: screenOf(2, 80, 24).rates})
	shows(t, s, "b1 up")
}

func TestStreamOutlastsRestarts(t *testing.T) {
	const away = 0
	uptimes := []uint64{10, 11, away, away, 50, 51, 2, 3}
	source := func(context.Context) (report.Status, error) {
		uptime := uptimes[0]
		if uptimes = uptimes[1:]; uptime == away {
			return report.Status{}, errors.New("away")
		}
		return statusAt(uptime, 2), nil
	}
	var out, notes strings.Builder
	if err := Stream(t.Context(), &out, &notes, source, time.Millisecond, 3); err != nil {
		t.Fatal(err)
	}
	if notes.String() != "weir: away\nweir: weir has restarted\n" || strings.Count(out.String(), "\n") != 3 {
		t.Fatalf("notes %q, output %q", &notes, &out)
	}
	for line := range strings.Lines(out.String()) {
		var r rates
		err := json.Unmarshal([]byte(line), &r)
		if n := r.Packets.Received * r.Seconds; err != nil || n < 1499 || n > 1501 || r.Services[0].Name != oddName || strings.Contains(line, "\u009b") {
			t.Errorf("%v in %q", err, line)
		}
	}
}
