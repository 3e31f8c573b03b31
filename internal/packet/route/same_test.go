package route

import (
	"net/netip"
	"testing"

	"github.com/weir-lb/weir/internal/packet/wire"
)

func TestSameGatewayAgreesWithClient(t *testing.T) {
	var b Builder
	b.AddPort(Port{MTU: 1500})
	var clients []netip.Addr
	for i, text := range []string{"0.0.0.0/0", "203.0.113.0/25", "203.0.113.9/32", "::/0", "2001:db8::/48", "2001:db8:0:5::9/128"} {
		prefix, gateway := netip.MustParsePrefix(text), netip.AddrFrom4([4]byte{192, 0, 2, byte(i + 1)})
		b.SetMAC(0, gateway, [6]byte{2, byte(i)})
		b.AddRoute(Route{Prefix: prefix, Via: []Via{{Gateway: gateway, Weight: 1}}})
		if prefix.Bits() > 0 {
			clients = append(clients, prefix.Addr().Prev(), prefix.Addr(), prefix.Addr().Next())
		}
	}
	for _, text := range []string{"203.0.113.127", "203.0.113.128", "255.255.255.255", "2001:db8:0:4::1", "2001:db8:0:6::1", "2001:db8:1::"} {
		clients = append(clients, netip.MustParseAddr(text))
	}
	table, shared := b.Build(), 0
	for _, first := range clients {
		r := table.SameGateway(wire.AddrOf(first))
		want, _, _ := table.Client(first, 0)
		for _, other := range clients {
			if !r.Contains(wire.AddrOf(other)) {
				continue
			}
			if got, _, _ := table.Client(other, 0); got != want {
				t.Errorf("the range of %v has %v, whose hop is %v and not %v", first, other, got, want)
			}
			shared++
		}
	}
	if shared < len(clients) {
		t.Errorf("only %d pairs share a range", shared)
	}
	b.SetAnswers(Answers{Clients: NewCache()})
	if r := b.Build().SameGateway(wire.AddrOf(clients[0])); r != (Range{}) {
		t.Errorf("a range of %+v hides the kernel's routes", r)
	}
}
