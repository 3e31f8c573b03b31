package tap

import (
	"context"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

var mac = [6]byte{2, 0, 0, 0, 0, 3}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open makes a device in a namespace of its own.
func open(t *testing.T) (d *Device, host *lab.Host) {
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool")
	l, err := lab.New(lab.Options{})
	must(t, err)
	t.Cleanup(func() { l.Close() })
	must(t, l.Balancer.Do(func() (err error) {
		d, err = Open(mac, 1400)
		return err
	}))
	t.Cleanup(func() { d.Close() })
	must(t, d.SetCarrier(true))
	return d, l.Balancer
}

func TestConfigureReplacesOnlyItsOwn(t *testing.T) {
	d, host := open(t)
	must(t, host.IP("address add 198.51.100.77/24 dev weir0"))
	prefix, addr := netip.MustParsePrefix, netip.MustParseAddr
	for _, step := range []struct {
		port       config.Port
		has, lacks []string
	}{{
		config.Port{
			Addresses: []netip.Prefix{prefix("203.0.113.3/24"), prefix("203.0.113.4/24"), prefix("2001:db8:1::3/64")},
			Gateways: []config.Gateway{
				{Address: addr("203.0.113.254"), Weight: 1, MAC: config.MAC{2, 0, 0, 0, 0, 0xfe}},
				{Address: addr("203.0.113.253")},
				{Address: addr("fe80::1"), Weight: 1}, {Address: addr("2001:db8:1::fe"), Weight: 1},
			},
		},
		[]string{"mtu 1400", "02:00:00:00:00:03", "203.0.113.3/24", "2001:db8:1::3/64", "via 203.0.113.254", "via fe80::1", "via 2001:db8:1::fe", "00:fe PERMANENT"},
		[]string{"203.0.113.253", "tentative"},
	}, {
		config.Port{Addresses: []netip.Prefix{prefix("203.0.113.4/24")}, Gateways: []config.Gateway{{Address: addr("203.0.113.253"), Weight: 1}}},
		[]string{"203.0.113.4/24", "via 203.0.113.253", "198.51.100.77"},
		[]string{"203.0.113.3/", "2001:db8:1::", "203.0.113.254", "via fe80::1"},
	}, {
		config.Port{}, []string{"198.51.100.77"}, []string{"203.0.113.", "default via"},
	}} {
		var out []byte
		must(t, host.Do(func() (err error) {
			if err = d.Configure(step.port); err == nil {
				out, err = exec.Command("sh", "-c", "ip address show dev weir0; ip route; ip -6 route; ip neighbor").Output()
			}
			return err
		}))
		for _, text := range step.has {
			if !strings.Contains(string(out), text) {
				t.Errorf("no %q in\n%s", text, out)
			}
		}
		for _, text := range step.lacks {
			if strings.Contains(string(out), text) {
				t.Errorf("%q in\n%s", text, out)
			}
		}
	}
}

func TestTheKernelAnswersAndAFullQueueLosesNothing(t *testing.T) {
	d, host := open(t)
	must(t, host.IP("address add 203.0.113.3/24 dev weir0"))
	asker, question := net.HardwareAddr{2, 0, 0, 0, 0, 1}, gopacket.NewSerializeBuffer()
	must(t, gopacket.SerializeLayers(question, gopacket.SerializeOptions{FixLengths: true},
		&layers.Ethernet{SrcMAC: asker, DstMAC: layers.EthernetBroadcast, EthernetType: layers.EthernetTypeARP},
		&layers.ARP{
			AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
			SourceHwAddress: asker, SourceProtAddress: []byte{203, 0, 113, 1}, DstHwAddress: make([]byte, 6), DstProtAddress: []byte{203, 0, 113, 3},
		}))
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	once, done := context.WithCancel(ctx)
	d.Deliver(once, func(visit func([]byte)) int {
		visit(question.Bytes())
		done()
		return 1
	})
	var offers int
	must(t, d.Collect(ctx, func(frame []byte) bool {
		arp, ok := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default).Layer(layers.LayerTypeARP).(*layers.ARP)
		if !ok || [6]byte(arp.SourceHwAddress) != mac {
			return true
		}
		if offers++; offers == 3 {
			cancel()
		}
		return offers == 3
	}))
	if offers != 3 {
		t.Errorf("the answer was offered %d times, want until it is taken the third time", offers)
	}
}
