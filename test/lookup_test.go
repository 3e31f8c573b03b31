package test

import (
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

type flowList struct {
	Flows     []report.Flow
	Truncated bool
}

func (s *site) ask(args ...string) outcome {
	s.t.Helper()
	return weir(s.t, append(args, "--socket", s.weir.Socket)...)
}

func (s *site) flows(flags ...string) flowList {
	s.t.Helper()
	return decode[flowList](s.t, s.ask(append([]string{"flows", "--json"}, flags...)...).succeeded(s.t))
}

func TestFlowsAndLookupShowRealConnections(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start(s.Config(weightsBefore, bothVIPs...))
	if list := s.flows(); len(list.Flows) != 0 || list.Truncated {
		t.Errorf("before any connection: %+v", list)
	}
	held := map[string]*lab.Held{"web": s.hold(lab.VIP4), "web6": s.hold(lab.VIP6)}
	check(t, s.weir.AwaitEstablished(t.Context(), 2*heldFlows))
	check(t, s.weir.Reload(t.Context(), s.Config(weightsAfter, bothVIPs...)))

	for service, h := range held {
		list := s.flows("--service", service, "--backend", "a")
		if want := int(h.Placement.Share("a")*heldFlows + 0.5); len(list.Flows) != want || list.Truncated {
			t.Fatalf("%s: %d flows listed, but a answered %d connections", service, len(list.Flows), want)
		}
		f := list.Flows[0]
		if f.Service != service || f.Backend != "a" || f.State != "open" || !f.Displaced {
			t.Errorf("flow %+v", f)
		}
		got := decode[report.Lookup](t, s.ask("lookup", "--json", "TCP", f.Client.String(), f.VIP.String()).succeeded(t))
		if got.Backend != "a" || got.Why != "efd" || got.Backup != "c" || got.IfNew != "c" || got.Drop != "" {
			t.Errorf("lookup %+v", got)
		}
	}
	if all, cut := s.flows("--limit", "120"), s.flows("--limit", "119"); all.Truncated || !cut.Truncated || len(cut.Flows) != 119 {
		t.Errorf("of 120 flows: truncated is %t at 120, and %t with %d flows at 119", all.Truncated, cut.Truncated, len(cut.Flows))
	}
	if o := s.ask("flows", "--limit", "2"); o.code != 0 || strings.Count(o.stdout, "\n") != 3 || !strings.Contains(o.stderr, "more flows") {
		t.Errorf("a cut table: %+v", o)
	}
	for want, args := range map[string][]string{
		"hrw":        {"tcp", "203.0.113.7:9", "198.51.100.1:80"},
		"no_service": {"udp", "203.0.113.7:9", "198.51.100.1:80"},
		"kernel":     {"tcp", "203.0.113.7:9", "198.51.100.99:80"},
	} {
		if text := s.ask(append([]string{"lookup"}, args...)...).succeeded(t); !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
	s.ask("flows", "--service", "wbe").failed(t, 1, `no service "wbe"`)
	s.ask("flows", "--json", "--service", "web", "--backend", "z").failed(t, 1, `no backend "z"`)
}

func TestLookupRefusesBadTuples(t *testing.T) {
	t.Parallel()
	weir(t, "lookup", "tcp").failed(t, 2, "name a protocol")
	weir(t, "lookup", "sctp", "203.0.113.7:9", "198.51.100.1:80").failed(t, 2, "tcp or udp")
	weir(t, "lookup", "tcp", "2001:db8::7:9", "198.51.100.1:80").failed(t, 2, "[2001:db8::1]:80")
	weir(t, "lookup", "tcp", "203.0.113.7:9", "198.51.100.1:65536").failed(t, 2, "65536")
	weir(t, "lookup", "tcp", "[2001:db8::7]:9", "198.51.100.1:80").failed(t, 2, "both")
}
