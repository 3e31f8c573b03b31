package test

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	replaying "github.com/weir-lb/weir/internal/command/replay"
	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

func replayResult(t *testing.T, config, in string) (replaying.Result, string) {
	t.Helper()
	out := filepath.Join(t.TempDir(), "out.pcap")
	result := decode[replaying.Result](t, weir(t, "replay", "--json", "-c", config, "--in", in, "--out", out).succeeded(t))
	if result.Capture == nil {
		t.Fatalf("no findings beside %+v", result.Packets)
	}
	return result, out
}

// mergedFrame is as GRO leaves it, with a checksum of only the pseudo-header.
func mergedFrame(to netip.AddrPort, protocol, flags uint8, payload int) []byte {
	client, header, checksum := netip.MustParseAddr("203.0.113.5"), wire.UDPSize, wire.UDPChecksum
	if to.Addr().Is6() {
		client = netip.MustParseAddr("2001:db8:c::5")
	}
	if protocol == wire.TCP {
		header, checksum = wire.TCPSize, wire.TCPChecksum
	}
	b, dst, n := make([]byte, 100+payload), wire.AddrOf(to.Addr()), header+payload
	ip := (&wire.Ethernet{}).Put(b, dst.EtherType())
	l4 := wire.PutIP(ip, wire.AddrOf(client), dst, protocol, n)
	put := func(at, value int) { l4[at], l4[at+1] = byte(value>>8), byte(value) }
	put(wire.SrcPort, 40000)
	put(wire.DstPort, int(to.Port()))
	if put(wire.UDPLength, n); protocol == wire.TCP {
		put(wire.TCPSequence, 0)
		put(wire.TCPDataOffset, 0x5000|int(flags))
	}
	put(checksum, int(wire.PseudoSum(ip, protocol, n)))
	copy(l4[header:], bytes.Repeat([]byte{'x'}, payload))
	return b[:len(b)-len(l4)+n]
}

func TestReplayForwardsMergedFramesInEveryMode(t *testing.T) {
	const payload = 20_000
	r, text := record(t), "ports: [{interface: absent0}]\nservices:\n"
	var merged uint64
	for i, mode := range []string{"dsr", "ipip", "gre", "gue", "vxlan", "nat", "fullnat"} {
		for vip, network := range map[netip.Addr]string{lab.VIP4.Addr(): "192.0.2.", lab.VIP6.Addr(): "2001:db8::"} {
			for name, protocol := range map[string]uint8{"tcp": wire.TCP, "udp": wire.UDP} {
				to, extra := netip.AddrPortFrom(vip, uint16(80+i)), ""
				if mode == "fullnat" {
					extra = fmt.Sprintf(`, fullnat: {sources: ["%s%d"]}`, network, 100+protocol)
				}
				text += fmt.Sprintf("  - {name: s%d, vip: %q, port: %d, protocol: %s, forward: %s, backends: [{address: \"%s%d\"}]%s}\n",
					merged, vip, to.Port(), name, mode, network, 11+i, extra)
				r.add(mergedFrame(to, protocol, wire.SYN, 0))
				r.add(mergedFrame(to, protocol, wire.ACK, payload))
				merged++
			}
		}
	}
	result, out := replayResult(t, writeFile(t, "weir.yaml", text), r.save())
	if p := result.Packets; p.Received != 2*merged || p.Forwarded != p.Received || result.Capture.Merged != merged {
		t.Fatalf("got %+v, drops %v, %+v", p, result.Drops, result.Capture)
	}
	sent := 0
	scan(t, out, func(p packet) {
		if len(p.frame) > wire.EthernetSize+1500 {
			t.Errorf("a frame has %d bytes", len(p.frame))
		}
		if n := len(p.frame) - len(bytes.TrimRight(p.frame, "x")); n > 2 { // not a checksum
			sent += n
		}
		var ip wire.Packet
		ip.Parse(p.frame[wire.EthernetSize:], uint16(p.frame[12])<<8|uint16(p.frame[13]))
		if ip.HasPorts() && ip.ParseTransport() == wire.Valid && ip.DstPort < 100 && len(ip.IP) > 100 &&
			!wire.ChecksumValid(ip.IP, ip.Transport, ip.Protocol) {
			t.Errorf("a piece for port %d has a bad checksum", ip.DstPort)
		}
	})
	// A checksum just before the payload may end in the payload's byte.
	if extra := sent - int(merged)*payload; extra < 0 || extra > 20 {
		t.Errorf("%d bytes of payload sent, want %d", sent, merged*payload)
	}
}

func TestReplayOfACutCapture(t *testing.T) {
	r, config := record(t), configFile(t, evenWeights)
	for flow := range 10 {
		frame := r.segment(flow, ack, 1000)
		info := packet{frame, r.now}.info()
		info.CaptureLength = 96
		check(t, r.writer.WritePacket(info, frame[:96]))
	}
	file := must(os.ReadFile(r.save()))(t)
	result, out := replayResult(t, config, r.path)
	var counted uint64
	for _, b := range result.Services[0].Backends {
		counted += b.Bytes
	}
	if sent := readPackets(t, out); result.Capture.Cut != 10 || counted != 10*1040 || len(sent) != 10 || len(sent[9].frame) != 1054 {
		t.Errorf("%d frames sent and %d bytes counted, with %+v", len(sent), counted, result.Capture)
	}

	cmd := command(t, "replay", "-c", config, "--in", "-", "--out", out)
	cmd.Stdin = bytes.NewReader(file[:len(file)-1])
	got := finish(t, cmd)
	if got.code != 0 || !strings.Contains(got.stderr, "truncated") || !strings.Contains(got.stdout, "9 received: 9 forwarded") ||
		!strings.Contains(got.stdout, "9 frames cut by the snap length") {
		t.Errorf("got %+v", got)
	}
}

func TestReplayReloadCountsTheCapturesPackets(t *testing.T) {
	r := record(t)
	var packets []packet
	for flow := range 4 {
		for index := range byte(2) {
			header := []byte{8, 0, 0, 0, 0, 0, 0, index, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0}
			packets = append(packets, packet{slices.Concat(header, r.segment(flow, syn, 0)[wire.EthernetSize:]), epoch})
		}
	}
	in := writeFile(t, "any.pcapng", asPcapng(t, layers.LinkTypeLinuxSLL2, packets))
	_, out := replay(t, configFile(t, lab.Weights{"a": 1}), in, reloadFlag(6, configFile(t, lab.Weights{"b": 1})))
	got := ""
	if scan(t, out, func(p packet) { got += p.backend() }); got != "aaab" {
		t.Errorf("the packets went to %s", got)
	}
}

func TestReplayExpiresFlowsAfterTheClockJumpsBack(t *testing.T) {
	const flows = 100
	r := record(t)
	r.each(flows, 1, syn)
	r.pause(-365 * 24 * time.Hour)
	r.each(0, flows, syn)
	r.each(0, flows, ack)
	r.pause(30 * 24 * time.Hour)
	r.each(flows, 1, syn)
	if status, _ := replay(t, configFile(t, evenWeights), r.save()); status.Flows.Expired != flows || status.Flows.Established != 0 {
		t.Errorf("got %+v", status.Flows)
	}
}

// On the lab's bridge, tcpdump sees each packet come in and go out, with the sender's offloads still to do.
func TestReplayOfTcpdumpOnAny(t *testing.T) {
	testenv.Root(t)
	testenv.Commands(t, "tcpdump", "ip")
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	l := must(lab.New(lab.Options{Backends: []string{"a"}, KeepOffloads: true}))(t)
	defer func() { check(t, l.Close()) }()
	check(t, l.Client.IP(fmt.Sprintf("route replace %s via %s", lab.VIP4.Addr(), l.Backends[0].IPv4)))
	check(t, l.Backends[0].Stop()) // its own server takes no uploads
	var stop func() error
	check(t, l.Backends[0].Do(func() (err error) { stop, err = lab.Serve("a", lab.VIP4); return err }))
	defer func() { check(t, stop()) }()
	const size = 200_000
	for _, link := range []string{"LINUX_SLL", "LINUX_SLL2"} {
		in := filepath.Join(t.TempDir(), "any.pcap")
		tcpdump := must(l.Start(l.Switch(), "tcpdump", "-i", "any", "-y", link, "-s", "128", "-Z", "root", "-U", "--immediate-mode", "-w", in, "tcp"))(t)
		check(t, lab.Await(ctx, "tcpdump to listen", func() (bool, error) { return strings.Contains(tcpdump.Log(), "listening on"), tcpdump.Alive() }))
		check(t, l.Client.Upload(ctx, lab.VIP4, size))
		var result replaying.Result
		check(t, lab.Await(ctx, "the upload to be in the capture", func() (bool, error) {
			result = decode[replaying.Result](t, weir(t, "replay", "--json", "-c", minimal, "--in", in, "--out", os.DevNull).stdout)
			return result.Services[0].Backends[0].Bytes+result.Services[0].Backends[1].Bytes >= size, nil
		}))
		check(t, tcpdump.Stop())
		if c := result.Capture; c.Merged == 0 || c.Cut == 0 || c.Duplicates < result.Packets.Forwarded/2 || result.Packets.Dropped != 0 {
			t.Errorf("%s: got %+v, drops %v, %+v", link, result.Packets, result.Drops, c)
		}
	}
}
