package pools

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
)

const (
	a = "{name: a, address: 192.0.2.11}"
	b = "{name: b, address: 192.0.2.12}"
	c = "{name: c, address: 192.0.2.13}"
)

func web(keys string, backends ...string) string {
	return fmt.Sprintf("- {name: web, vip: 198.51.100.1, port: 80, backends: [%s], %s}\n", strings.Join(backends, ", "), keys)
}

// A node keeps its edits as a weir without a cluster does.
type node struct {
	*Merged
	t *testing.T
}

func (n *node) check(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatal(err)
	}
}

func (n *node) parse(services string) *config.Config {
	n.t.Helper()
	file, err := config.Parse("test", []byte("ports: [{interface: eth1}]\nservices:\n"+services))
	n.check(err)
	return file
}

func start(t *testing.T, services string) *node {
	n := &node{t: t}
	n.Merged = Merge(n.parse(services), nil)
	return n
}

func (n *node) kept() []Edit {
	return n.Edits(func(o *Outcome) bool { return !o.Spent && o.Action != None })
}

func (n *node) do(c Command, err error) (changed bool) {
	n.t.Helper()
	if n.check(err); !c.Repeated {
		n.Merged = Merge(n.File, With(n.kept(), c.Edit))
	}
	return !c.Repeated
}

func (n *node) reload(services string) error {
	next, err := Merge(n.File, n.kept()).Refile(n.parse(services))
	if err == nil {
		n.Merged = next
	}
	return err
}

func (n *node) want(pool string) {
	n.t.Helper()
	var got []string
	for _, b := range n.Config.Services[0].Backends {
		got = append(got, fmt.Sprintf("%s=%d*%g", b.Name, b.Address.As16()[15], b.Weight))
	}
	if strings.Join(got, " ") != pool {
		n.t.Fatalf("the pool is %v; want %s", got, pool)
	}
}

func request(name, server string) Request {
	return Request{Service: "web", Name: name, Server: netip.MustParseAddrPort(server)}
}

func TestCommandsAreSafeToRepeat(t *testing.T) {
	n := start(t, web("", a, b))
	for _, first := range []bool{true, false} {
		if n.do(n.Add(request("c", "192.0.2.13:0"))) != first || n.do(n.Remove("web", "a")) != first {
			t.Errorf("want a change: %t", first)
		}
		n.want("b=12*1 c=13*1")
	}
	heavier := request("", "192.0.2.13:0")
	heavier.Weight = new(2.0)
	n.do(n.Add(heavier))
	n.do(n.Add(request("", "192.0.2.11:0")))
	n.want("a=11*1 b=12*1 c=13*2")
	if n.do(n.Remove("web", "c")); len(n.kept()) > 0 {
		t.Errorf("undone edits remain: %v", n.kept())
	}
}

func TestReplacingTheFilesBackend(t *testing.T) {
	n := start(t, web("", a, b))
	n.do(n.Remove("web", "a"))
	n.do(n.Add(request("a", "192.0.2.14:0")))
	n.want("b=12*1 a=14*1")
	n.do(n.Add(request("old", "192.0.2.11:0")))
	n.check(n.reload(web("", a, b)))
	n.want("b=12*1 a=14*1 old=11*1")
}

func TestTheFileTakesOver(t *testing.T) {
	n := start(t, web("", a, b))
	n.do(n.Add(request("", "192.0.2.13:0")))
	n.do(n.Remove("web", "a"))
	n.check(n.reload(web("", b, c)))
	n.want("b=12*1 c=13*1")
	n.check(n.reload(web("", a, b)))
	n.want("a=11*1 b=12*1")
}

func TestEditsFollowTheirService(t *testing.T) {
	n := start(t, web("", a))
	n.do(n.Add(request("c", "192.0.2.13:0")))
	n.check(n.reload(strings.NewReplacer("web", "other", ".100.1", ".100.2").Replace(web("", a))))
	n.want("a=11*1")
	n.check(n.reload(strings.Replace(web("", a), "web", "www", 1)))
	n.want("a=11*1 c=13*1")
	n.do(n.Remove("www", "192.0.2.13"))
	n.want("a=11*1")
}

func TestARenameThatEditsCannotFollowIsRefused(t *testing.T) {
	listed := func(backends ...string) string { return strings.Replace(web("", backends...), "80", "[80, 443]", 1) }
	renamed := strings.NewReplacer("web", "www", "80, ", "").Replace
	n := start(t, listed(a, b))
	n.do(n.Add(request("c", "192.0.2.13:0")))
	n.do(n.Remove("web", "b"))
	for file, want := range map[string]string{listed(a): `"c"`, listed(a, b, c): `"b"`} {
		if err := n.reload(renamed(file)); !errors.Is(err, ErrConflict) || !strings.Contains(err.Error(), want) {
			t.Fatalf("the reload gives %v; want a word of %s", err, want)
		}
	}
	n.check(n.reload(renamed(listed(a, c))))
	n.want("a=11*1 c=13*1")
}

func TestAConflictLosesNothing(t *testing.T) {
	n := start(t, web("", a))
	n.do(n.Add(request("c", "192.0.2.13:0")))
	n.do(n.Add(request("d", "192.0.2.14:0")))
	conflicting := web("", a, "{name: c, address: 192.0.2.99}")
	if err := n.reload(conflicting); !errors.Is(err, ErrConflict) || !strings.Contains(err.Error(), "weir backend remove") {
		t.Errorf("the reload gives %v", err)
	}
	n.Merged = Merge(n.parse(conflicting), n.kept()) // a start cannot refuse
	n.want("a=11*1 c=99*1 d=14*1")
	n.check(n.reload(conflicting))
	n.check(n.reload(web("", a)))
	n.want("a=11*1 c=13*1 d=14*1")
}

func TestRefusals(t *testing.T) {
	nat := web("forward: nat", a) + "- {name: api, vip: 198.51.100.2, port: 80, forward: nat, backends: [" + b + "]}\n"
	quic := web("protocol: udp, quic: {server_id_length: 1, configs: [{id: 0, nonce_length: 4}]}", "{address: 192.0.2.11, quic_id: 0a}")
	withID := func(id string) Request {
		r := request("", "192.0.2.13:0")
		r.QUICID = id
		return r
	}
	var many, full []string
	for i := range 2047 {
		many = append(many, fmt.Sprintf("{address: 198.18.%d.%d}", i/200, 1+i%200))
	}
	for i := range 4096 {
		full = append(full, fmt.Sprintf("{address: '2001:db8::%x'}", i+1))
	}
	for _, test := range []struct {
		services string
		request  Request
		want     string
	}{
		{web("", a), request("a", "192.0.2.13:0"), "duplicate backend name"},
		{web("", a), request("x", "192.0.2.11:0"), "the config file has this backend already"},
		{web("", a), request("x\n", "192.0.2.13:0"), "control characters"},
		{web("", a), request("", "224.0.0.1:0"), "address"},
		{web("", a), request("", "192.0.2.13:8080"), "only with forward: nat"},
		{web("", a), withID("0a"), "only with a quic section"},
		{strings.Replace(web("forward: nat, protocol: [tcp, udp]", many...), "80", "[1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31]", 1), request("", "192.0.2.13:0"), "65536 nat backends"},
		{web("", full...), request("", "192.0.2.13:0"), "the limit is 4096"},
		{nat, request("", "[2001:db8::13]:0"), "same IP version"},
		{nat, request("", "192.0.2.12:0"), "ambiguous"},
		{nat, request("", "198.51.100.2:0"), "cannot be a VIP"},
		{web("forward: fullnat, fullnat: {sources: [192.0.2.100]}", a), request("", "192.0.2.100:0"), "is also a backend"},
		{quic, withID("0A"), "duplicate quic_id"},
		{quic, withID("0a0b"), "2 hex digits"},
	} {
		_, err := start(t, test.services).Add(test.request)
		if !errors.Is(err, ErrConflict) || !strings.Contains(err.Error(), test.want) || strings.Contains(err.Error(), "line") {
			t.Errorf("%+v gives %v; want %q", test.request, err, test.want)
		}
	}
	for services, want := range map[string]string{web("", a): "last backend", web("pins: [{source: 203.0.113.0/24, backend: a}]", a, b): "pins"} {
		if _, err := start(t, services).Remove("web", "a"); !errors.Is(err, ErrConflict) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}
