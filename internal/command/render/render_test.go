package render

import (
	"encoding/json"
	"net/netip"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
)

func TestJSONKeepsTheTextAndHidesTheControls(t *testing.T) {
	const text = "a\x1b\x7f\u009b\n\\\U000e0001"
	var out strings.Builder
	if err := JSON(&out, text); err != nil {
		t.Fatal(err)
	}
	var back string
	if err := json.Unmarshal([]byte(out.String()), &back); err != nil || back != text {
		t.Errorf("%q reads back as %q, %v", out.String(), back, err)
	}
	if strings.ContainsAny(out.String(), "\x1b\x7f\u009b\U000e0001") {
		t.Errorf("raw controls in %q", out.String())
	}
}

func TestStatus(t *testing.T) {
	address := netip.MustParseAddr
	var out strings.Builder
	err := Status(&out, report.Status{
		Packets: report.Packets{Received: 10, Forwarded: 7, ToKernel: 1, Dropped: 2},
		Drops:   map[string]uint64{"no_backend": 2, "truncated": 0},
		Lookups: report.Lookups{Recent: 1, EFD: 2, HRW: 4},
		Flows:   report.Flows{Recent: 3, RecentCapacity: 64, Established: 1, Capacity: 100},
		Ports: []report.Port{
			{Name: "wan", Interface: "weir0", LinkUp: true, SpeedMbps: 2500, Received: 10, Sent: 7, Missed: 1, Errors: 2, NoBuffer: 3, BuffersInUse: 4,
				Driver: report.Driver{Name: "net_ice", RxBurstMode: "Vector AVX2", TxBurstMode: "Scalar", Offloads: []string{"udp_cksum", "mbuf_fast_free"}}},
			{Name: "x\t"},
		},
		Services: []report.Service{{
			Name: "web\x1b", VIP: address("2001:db8:f::1"), Port: "80", Protocol: "tcp", Forward: "dsr",
			Backends: []report.Backend{
				{Name: "a\t", Address: address("2001:db8::11"), Weight: 1.5, State: "up", Share: 1, Reachable: true, Packets: 7, Bytes: 420, Flows: 4},
				{Name: "b", Address: address("2001:db8::12"), State: "draining"},
			},
		}},
	})
	const want = `packets  10 received: 7 forwarded, 1 to the kernel, 2 dropped; 0 generated
drops    2 no_backend
lookups  1 recent, 2 EFD, 4 HRW
flows    3 of 64 recent, 1 of 100 established

PORT     INTERFACE  LINK          RECEIVED  SENT  MISSED  ERRORS  NO BUFFER  BUFFERS IN USE
wan      weir0      up, 2.5 Gb/s  10        7     1       2       3          4
x\u0009  -          down          0         0     0       0       0          0

PORT     DRIVER   RX BURST MODE  TX BURST MODE  OFFLOADS
wan      net_ice  Vector AVX2    Scalar         udp_cksum, mbuf_fast_free
x\u0009  -        -              -              -

web\u001b  tcp [2001:db8:f::1]:80  dsr
  BACKEND  ADDRESS       STATE                  WEIGHT  SHARE   FLOWS  PACKETS  BYTES
  a\u0009  2001:db8::11  up                     1.5     100.0%  4      7        420
  b        2001:db8::12  draining, unreachable  0       0.0%    0      0        0
`
	if err != nil || out.String() != want {
		t.Errorf("got %v and\n%s\nwant\n%s", err, &out, want)
	}
}
