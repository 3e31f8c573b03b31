package config

import (
	"fmt"
	"strings"
	"testing"
)

// sized returns a config whose backends are spread evenly over its services, one service a line from line 3.
// Each backend gets the keys in more.
func sized(services, backends int, more string) string {
	var b strings.Builder
	b.WriteString("ports: [{interface: eth1}]\nservices:\n")
	for s := range services {
		fmt.Fprintf(&b, "  - {name: s%d, vip: 198.51.100.1, port: %d, forward: nat, backends: [", s, s+1)
		for i := s; i < backends; i += services {
			fmt.Fprintf(&b, "{address: 198.18.%d.%d%s},", i>>8, i&0xff, more)
		}
		b.WriteString("]}\n")
	}
	return b.String()
}

// aliasBomb returns 40 levels that each hold the one before nine times, inside the given format.
func aliasBomb(format string) string {
	text := "x-0: &a0 {capacity: 1}\n"
	for i := 1; i <= 40; i++ {
		text += fmt.Sprintf("x-%d: &a%d "+format+"\n", i, i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 9))
	}
	return text + "flows: *a40\n"
}

func TestLargestConfigsLoad(t *testing.T) {
	for _, size := range [][2]int{{maxServices, maxBackends}, {1, maxBackendsPerService}} {
		c, backends := mustParse(t, sized(size[0], size[1], "")), 0
		for _, s := range c.Services {
			backends += len(s.Backends)
		}
		if got := [2]int{len(c.Services), backends}; got != size {
			t.Errorf("got %v services and backends, want %v", got, size)
		}
	}
}

type oversize struct {
	text string
	want Problem
}

func oversized() map[string]oversize {
	const expanded = "with its aliases expanded, the file passes the limit"
	// Sixteen services that share a pool of 4,096 have one backend too many.
	shared := strings.NewReplacer("backends: [", "backends: &pool [", "nat", "dsr").Replace(sized(1, maxBackendsPerService, ""))
	for i := 1; i < 16; i++ {
		shared += fmt.Sprintf("  - {name: s%d, vip: 198.51.100.%d, port: 80, backends: *pool}\n", i, i)
	}
	return map[string]oversize{
		"file":            {strings.Repeat("#", maxFileSize+1), Problem{0, "", "", "limit of 16 MiB"}},
		"ports":           {"services: []\nports: [" + strings.Repeat("{},", 33) + "]", Problem{2, "ports", "", "has 33 ports; the limit is 32"}},
		"services":        {sized(4097, 4097, ""), Problem{2, "services", "", "has 4097 services; the limit is 4096"}},
		"backends":        {sized(1, 4097, ""), Problem{3, svc0 + "backends", "", "has 4097 backends; the limit is 4096"}},
		"backends in all": {shared, Problem{18, "services[15].backends", "", "65536 backends; the limit is 65535 in all"}},
		"values":          {"a: [" + strings.Repeat("1,", maxValues) + "]", Problem{0, "", "", "limit of 2097152 values"}},
		"values and tabs": {strings.Repeat("-\t", maxValues+1), Problem{0, "", "", "limit of 2097152 values"}},
		"depth":           {"a: " + strings.Repeat("[", 20_000), Problem{1, "", shorten("a: " + strings.Repeat("[", 99)), "max depth"}},
		"alias bomb":      {aliasBomb("[%s]"), Problem{8, "", "", expanded}},
		"merge bomb":      {aliasBomb("{<<: [%s]}"), Problem{8, "", "", expanded}},
		"text bomb":       {"x-a: &a " + strings.Repeat("a", 1<<16) + "\nx-b: [" + strings.Repeat("*a,", 1025) + "]", Problem{2, "", "", expanded}},
	}
}

func TestOversizedInputIsRefused(t *testing.T) {
	for name, tc := range oversized() {
		t.Run(name, func(t *testing.T) { wantProblem(t, tc.text, tc.want) })
	}
}

func BenchmarkLargestConfig(b *testing.B) {
	text := sized(maxServices, maxBackends, ", port: 8080, weight: 1.5, mac: 02:00:00:00:00:01")
	b.SetBytes(int64(len(text)))
	b.ReportAllocs()
	for b.Loop() {
		if _, err := parseText(text); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkRefusal(b *testing.B) {
	cases := oversized()
	// The costliest input that gets as far as the YAML parser: two nodes for each separator.
	cases["densest"] = oversize{text: "a: {" + strings.Repeat("a,", maxValues-2) + "}"}
	for name, tc := range cases {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := parseText(tc.text); err == nil {
					b.Fatal("accepted")
				}
			}
		})
	}
}
