package plan

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
)

const (
	a   = "{name: a, address: 192.0.2.1}"
	b   = "{name: b, address: 192.0.2.2}"
	web = "{name: web, vip: 198.51.100.1, port: 80, backends: [" + a + ", " + b + "]}"
)

// planned takes two lists of services.
func planned(t *testing.T, old, next string, compare bool) []report.PlannedService {
	t.Helper()
	parse := func(services string) *config.Config {
		cfg, err := config.Parse("test", fmt.Appendf(nil, "ports: [{interface: eth1}]\nservices: [%s]", services))
		if err != nil {
			t.Fatal(err)
		}
		return cfg
	}
	p, err := Make(parse(old), parse(next), compare)
	if err != nil {
		t.Fatal(err)
	}
	return p.Services
}

func edit(text string, pairs ...string) string { return strings.NewReplacer(pairs...).Replace(text) }

func TestWhatMoves(t *testing.T) {
	drained, sticky := edit(web, "address", "weight: 0, address"), edit(web, "port:", "affinity: source, port:")
	for name, c := range map[string]struct {
		old, next      string
		moved, minimum float64
		sampled        bool
	}{
		"nothing":            {old: web, next: web},
		"renamed service":    {old: web, next: edit(web, "web", "www")},
		"reordered":          {old: web, next: edit(web, a, b, b, a)},
		"readdressed":        {old: web, next: edit(web, "2.1", "2.9")},
		"more ports":         {old: web, next: edit(web, "80", "70-90")},
		"stays drained":      {old: drained, next: drained},
		"sticky, new VIP":    {old: sticky, next: edit(sticky, "100.1", "100.2")},
		"added":              {next: web, moved: 1, minimum: 1},
		"removed":            {old: web, moved: 1, minimum: 1},
		"drained":            {old: web, next: drained, moved: 1, minimum: 1},
		"undrained":          {old: drained, next: web, moved: 1, minimum: 1},
		"doubled weights":    {old: web, next: edit(web, "address", "weight: 2, address"), sampled: true},
		"new VIP":            {old: web, next: edit(web, "100.1", "100.2"), moved: 0.5, sampled: true},
		"new port":           {old: web, next: edit(web, "80", "81"), moved: 0.5, sampled: true},
		"new affinity":       {old: web, next: sticky, moved: 0.5, sampled: true},
		"a renamed backend":  {old: web, next: edit(web, "name: b", "name: c"), moved: 1. / 3, sampled: true},
		"swapped names":      {old: web, next: edit(web, "name: b", "name: a", "name: a", "name: b"), moved: 1, sampled: true},
		"a replaced backend": {old: web, next: edit(web, "name: b", "name: c", "2.2", "2.3"), moved: 2. / 3, minimum: 0.5, sampled: true},
	} {
		services := planned(t, c.old, c.next, false)
		s := services[0]
		if len(services) != 1 || math.Abs(s.Moved-c.moved) > 0.001 || s.Minimum != c.minimum || (s.Samples > 0) != c.sampled {
			t.Errorf("%s: %+v", name, services)
		}
	}
}

func TestARenamedBackendIsOneRow(t *testing.T) {
	got := planned(t, web, edit(web, "name: b", "name: c"), false)[0].Backends
	want := []report.PlannedBackend{{Name: "a", Before: 0.5, After: 0.5}, {Name: "c", OldName: "b", Before: 0.5, After: 0.5}}
	if !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestServicesAreMatchedByAddressBeforeName(t *testing.T) {
	other := edit(web, "web", "api", "100.1", "100.2")
	next := edit(web, "100.1", "100.3") + "," + edit(web, "web", "www")
	var got []string
	for _, s := range planned(t, web+","+other, next, false) {
		got = append(got, fmt.Sprint(s.Name, "/", s.OldName, "/", s.Added, s.Removed))
	}
	if want := []string{"web//true false", "www/web/false false", "api//false true"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOrderMattersOnlyToSomeBaselines(t *testing.T) {
	moved := planned(t, web, edit(web, a, b, b, a), true)[0].Compare
	for name, want := range map[string]float64{"weighted_hrw": 0, "carp": 0, "ring": 0, "modulo": 1, "hash_threshold": 1} {
		if got, ok := moved[name]; !ok || got != want {
			t.Errorf("%s moves %g, want %g", name, got, want)
		}
	}
}

func TestNotes(t *testing.T) {
	quic := edit(web, "port:", "protocol: udp, quic: {server_id_length: 1, configs: [{id: 0, nonce_length: 4}]}, port:", "name: a,", "name: a, quic_id: 0a,")
	for _, c := range []struct{ old, next, want string }{
		{web, edit(web, "port:", "deny: [203.0.113.7], port:"), "deny: 0 to 1"},
		{web, edit(web, "port:", "when_all_down: reject, port:"), "from drop to reject"},
		{quic, edit(quic, "0a", "0b"), "stop being routable"},
		{quic, edit(quic, "id: 0,", "id: 1,"), "stop being routable"},
		{quic, edit(quic, "configs: [", "configs: [{id: 1, nonce_length: 5}, "), ""},
	} {
		if got := strings.Join(planned(t, c.old, c.next, false)[0].Notes, ""); !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", c.next, got, c.want)
		}
	}
}
