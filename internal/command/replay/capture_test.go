package replay

import (
	"bytes"
	"compress/gzip"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// onEveryLink has the ways in which each link type carries a packet.
func onEveryLink(ip []byte) map[linkType][][]byte {
	family, ppp, etherType := byte(2), byte(0x21), etherTypeOf(ip)
	if !isIPv4(ip) {
		family, ppp = 30, 0x57
	}
	after := func(header ...byte) []byte { return slices.Concat(header, ip) }
	zeros := func(n int, rest ...[]byte) [][]byte {
		return [][]byte{append(make([]byte, n), slices.Concat(rest...)...)}
	}
	nflog := func(o ng) []byte {
		return o.pack([]byte{family, 0, 0, 0}, uint16(8), uint16(1), etherType, []byte{1, 0},
			uint16(5), uint16(10), uint32(0), uint16(4+len(ip)), uint16(9), ip, make([]byte, -len(ip)&3))
	}
	loopback, hdlc := [][]byte{after(family, 0, 0, 0), after(0, 0, 0, family)}, after(0x0f, 0, etherType[0], etherType[1])
	return map[linkType][][]byte{
		1: {ethernet(ip)}, 240: zeros(4, ethernet(ip)), 241: zeros(12, ethernet(ip)), 274: zeros(8, ethernet(ip)),
		113: {sll(ip, 0), sll(ip, sllOutgoing)}, 276: {sll2(ip, 0, 1), sll2(ip, sllOutgoing, 1)}, 239: {nflog(ng{le}), nflog(ng{be})},
		12: {ip}, 14: {ip}, 101: {ip}, 228: {ip}, 229: {ip}, 0: loopback, 108: loopback,
		8: zeros(16, ip), 109: zeros(12, ip), 226: zeros(24, ip), 117: {slices.Concat([]byte{61, family}, make([]byte, 62), ip)},
		9:  {after(0xff, 3, 0, ppp), after(0, ppp), after(ppp)},
		50: {after(0xff, 3, 0, ppp), hdlc}, 51: {after(0x11, 0, 0, 1, 0, 0, 0, ppp)}, 166: {after(1, 3, 0, ppp)}, 204: {after(1, 0xff, 3, 0, ppp)},
		104: {hdlc}, 112: {hdlc}, 205: zeros(1, hdlc),
		242: zeros(40, etherType, []byte{0, 0}, ip), 10: zeros(19, etherType, ip), 100: zeros(6, etherType, ip), 106: zeros(6, etherType, ip),
		192: {ng{le}.pack(uint16(0), uint16(8), uint32(1), ethernet(ip))}, 258: {ng{le}.pack(uint32(12), uint32(1), uint32(12), ip)},
	}
}

func TestEveryLinkGivesTheSameFrame(t *testing.T) {
	for _, version := range []int{4, 6} {
		ip := ipPacket(version, wire.TCP, 201)
		samples := onEveryLink(ip)
		for link := range links {
			if samples[link] == nil {
				t.Errorf("link type %d has no sample", link)
			}
			for _, sample := range samples[link] {
				if got := mustCopy(t, config.Port{}, pcapngOf(link, 0, sample)); !bytes.Equal(got.frames[0], ethernet(ip)) || got.Cut != 0 {
					t.Errorf("IPv%d on link type %d: got %x, %+v", version, link, got.frames[0], got.Findings)
				}
				got := mustCopy(t, config.Port{}, pcapngOf(link, len(sample)-100, sample))
				if p := validPacket(t, got.frames[0]); len(p.IP) != len(ip) || got.Cut != 1 {
					t.Errorf("IPv%d cut on link type %d: %d bytes, %+v", version, link, len(p.IP), got.Findings)
				}
			}
		}
	}
}

func TestLinksWithoutIP(t *testing.T) {
	const usb = 189
	for _, file := range [][]byte{pcapngOf(usb, 0), pcapngOf(usb, 0, []byte{1})} {
		if _, err := tryCopy(t, config.Port{}, file); err == nil || !strings.Contains(err.Error(), "link type is 189") {
			t.Errorf("got %v", err)
		}
	}
	mixed := append(pcapngOf(usb, 0, []byte{1}), pcapngOf(101, 0, ipPacket(4, wire.TCP, 0))...)
	if got := mustCopy(t, config.Port{}, mixed); len(got.frames) != 1 || got.OtherLinks != 1 {
		t.Errorf("got %+v", got)
	}
}

// mixedPcapng has two sections, and each way to store a packet and its time.
func mixedPcapng(ip []byte) []byte {
	l, b, frame := ng{le}, ng{be}, ethernet(ip)
	resolution := func(o ng, r byte) []byte { return o.pack(uint16(optionResolution), uint16(1), []byte{r, 0, 0, 0}) }
	return slices.Concat(
		l.section(), l.link(1, 0), l.link(101, 0, resolution(l, 0)), l.block(0xbad, uint32(7)), l.link(101, 0, resolution(l, 0x80|32)),
		l.packet(0, 1_500_000, frame, len(frame)), l.packet(1, 2, ip, len(ip)), l.packet(2, 3<<32|1<<31, ip, len(ip)),
		b.section(), b.link(228, 0, resolution(b, 12), uint16(optionOffset), uint16(8), int64(100)),
		b.packet(0, 4e12+1000, ip, len(ip)), b.block(simpleBlock, uint32(len(ip)), ip),
		b.block(obsoleteBlock, uint16(0), uint16(9), uint64(5e12), uint32(len(ip)), uint32(len(ip)), ip))
}

func TestPcapngSectionsAndTimes(t *testing.T) {
	ip := ipPacket(4, wire.TCP, 33)
	got := mustCopy(t, config.Port{}, mixedPcapng(ip))
	want := []time.Time{time.Unix(1, 5e8), time.Unix(2, 0), time.Unix(3, 5e8), time.Unix(104, 1), time.Unix(104, 1), time.Unix(105, 0)}
	if !slices.EqualFunc(got.times, want, time.Time.Equal) {
		t.Errorf("got %v, want %v", got.times, want)
	}
	for i, frame := range got.frames {
		if !bytes.Equal(frame, ethernet(ip)) {
			t.Errorf("frame %d is %x", i, frame)
		}
	}
}

func TestPcapVariants(t *testing.T) {
	ip := ipPacket(4, wire.TCP, 33)
	for _, o := range []ng{{le}, {be}} {
		for magic, c := range map[uint32]struct{ nanoseconds, extra int }{pcapMicroseconds: {7000, 0}, pcapNanoseconds: {7, 0}, pcapModified: {7000, 8}} {
			got := mustCopy(t, config.Port{}, o.pack(magic, uint16(2), uint16(4), uint64(0), uint32(1500), uint32(0x4000000|101),
				uint32(9), uint32(7), uint32(len(ip)), uint32(len(ip)), make([]byte, c.extra), ip))
			if !bytes.Equal(got.frames[0], ethernet(ip)) || !got.times[0].Equal(time.Unix(9, int64(c.nanoseconds))) {
				t.Errorf("%x in %v: got %+v", magic, o, got)
			}
		}
	}
}

func gzipOf(data []byte) []byte {
	var file bytes.Buffer
	w, _ := gzip.NewWriterLevel(&file, gzip.NoCompression) // the level is valid, and a buffer takes all
	_, _ = w.Write(data)
	_ = w.Close()
	return file.Bytes()
}

func TestFileCutInItsLastPacket(t *testing.T) {
	frame := make([]byte, 60)
	pcap, pcapng := pcapOf(t, 0, 1, 2), pcapngOf(1, 0, frame, frame, frame)
	for name, c := range map[string]struct {
		file          []byte
		last, trailer int
	}{"pcap": {pcap, 76, 0}, "pcapng": {pcapng, 92, 0}, "gzip": {gzipOf(pcapng), 92, 0}} {
		if name == "gzip" {
			c.trailer = len(c.file) - bytes.Index(c.file, pcapng) - len(pcapng)
		}
		for missing := 1; missing < c.last+c.trailer; missing++ {
			got, want := mustCopy(t, config.Port{}, c.file[:len(c.file)-missing]), 2
			if missing <= c.trailer {
				want = 3
			}
			if len(got.frames) != want || !got.Truncated {
				t.Fatalf("%s less %d bytes: %d frames, %+v", name, missing, len(got.frames), got.Findings)
			}
		}
	}
}

func TestEverySnapLength(t *testing.T) {
	for version, portsEnd := range map[int]int{4: 38, 6: 58} {
		for _, protocol := range []uint8{wire.TCP, wire.UDP} {
			whole := ethernet(ipPacket(version, protocol, 21))
			for snap := 1; snap < len(whole); snap++ {
				got := mustCopy(t, config.Port{}, pcapngOf(1, snap, whole))
				frame := got.frames[0]
				if got.Cut != 1 || (got.Unplaced == 1) != (snap < portsEnd) || (len(frame) == len(whole)) != (snap >= portsEnd) {
					t.Fatalf("IPv%d, protocol %d, snap length %d: %d bytes, %+v", version, protocol, snap, len(frame), got.Findings)
				}
				if snap >= portsEnd {
					validPacket(t, frame)
				}
				if snap < len(whole)-3 && !bytes.Equal(frame[:snap], whole[:snap]) {
					t.Fatalf("snap length %d: the captured bytes became %x", snap, frame[:snap])
				}
			}
		}
	}
}

func withJumboOption(ip []byte) []byte {
	option := be.AppendUint32([]byte{ip[wire.IPv6NextHeader], 0, 0xc2, 4}, uint32(len(ip)-wire.IPv6Size+8))
	ip[wire.IPv6NextHeader] = 0
	return slices.Insert(unstate(ip), wire.IPv6Size, option...)
}

func TestUnstatedLengths(t *testing.T) {
	for _, size := range []int{100, 7240, 65_480, 185_000} {
		for name, ip := range map[string][]byte{
			"IPv4": unstate(ipPacket(4, wire.TCP, size)), "IPv6": unstate(ipPacket(6, wire.TCP, size)), "jumbo": withJumboOption(ipPacket(6, wire.TCP, size)),
		} {
			for _, snap := range []int{0, 96} {
				got := mustCopy(t, config.Port{}, pcapngOf(1, snap, ethernet(ip)))
				var payload []byte
				for _, frame := range got.frames {
					p := validPacket(t, frame)
					if seq := be.Uint32(p.Transport[wire.TCPSequence:]); int(seq) != 1+len(payload) || len(p.IP) < min(size, 10_000) {
						t.Fatalf("%s of %d: a piece of %d bytes at %d", name, size, len(p.IP), seq)
					}
					payload = append(payload, p.IP[p.TCPHeadersSize():]...)
				}
				if len(payload) != size || got.Merged != 1 || snap == 0 && !bytes.HasSuffix(ip, payload) {
					t.Errorf("%s of %d, snap length %d: %d bytes, %+v", name, size, snap, len(payload), got.Findings)
				}
			}
		}
	}
}

func TestDuplicates(t *testing.T) {
	ip, other := ipPacket(4, wire.TCP, 0), ipPacket(4, wire.TCP, 1)
	routed := slices.Clone(ip)
	routed[wire.IPv4TTL]--
	wire.SetIPv4Checksum(routed)
	padded := append(slices.Clone(ip), 0, 0)
	for name, c := range map[string]struct {
		link    linkType
		packets [][]byte
		want    uint64
	}{
		"a bond and its member": {276, [][]byte{sll2(ip, 0, 1), sll2(ip, 0, 2)}, 1},
		"routed on":             {276, [][]byte{sll2(padded, 0, 1), sll2(other, 0, 1), sll2(routed, sllOutgoing, 1)}, 1},
		"sent again":            {276, [][]byte{sll2(ip, 0, 1), sll2(ip, 0, 2), sll2(ip, 0, 1), sll2(ip, 0, 2)}, 2},
		"only outgoing":         {276, [][]byte{sll2(ip, sllOutgoing, 1), sll2(other, sllOutgoing, 1)}, 0},
		"unnamed interfaces":    {113, [][]byte{sll(ip, 0), sll(ip, 0), sll(routed, sllOutgoing)}, 2},
		"one interface":         {1, [][]byte{ethernet(ip), ethernet(ip)}, 0},
	} {
		if got := mustCopy(t, config.Port{}, pcapngOf(c.link, 0, c.packets...)); got.Duplicates != c.want || len(got.frames) != len(c.packets)-int(c.want) {
			t.Errorf("%s: %d frames, %+v", name, len(got.frames), got.Findings)
		}
	}
}

func TestTags(t *testing.T) {
	ip := ipPacket(4, wire.TCP, 20)
	tagged := ethernet(ip, 0x81, 0, 0x20, 100)
	for _, c := range []struct {
		vlan  uint16
		frame []byte
		want  string
	}{
		{0, tagged, `1 frame tagged with VLAN 100, which the port does not take; set "vlan: 100" in ports[0]`},
		{7, tagged, `"vlan: 100"`},
		{100, tagged, ""},
		{0, ethernet(ip, 0x81, 0, 0x20, 0), ""},
		{7, ethernet(ip), `not tagged, which the port does not take; leave "vlan" out`},
		{7, ethernet(ip, 0x81, 0, 0, 7, 0x81, 0, 0, 100), `VLAN 100 inside VLAN 7 (QinQ)`},
		{0, ethernet(ip, 0x88, 0xa8, 0, 7, 0x81, 0, 0, 100), `interface for VLAN 7, and set "vlan: 100"`},
	} {
		got := mustCopy(t, config.Port{VLAN: c.vlan}, pcapngOf(1, 0, c.frame))
		var text strings.Builder
		if err := WriteFindings(&text, &got.Findings); err != nil || !strings.Contains(text.String(), c.want) || c.want == "" && text.Len() > 0 {
			t.Errorf("got %q, %v; want %q", &text, err, c.want)
		}
	}
	if got := mustCopy(t, config.Port{VLAN: 100}, pcapngOf(276, 0, sll2(ip, 0, 1))); !bytes.Equal(got.frames[0], ethernet(ip, 0x81, 0, 0, 100)) {
		t.Errorf("a link without tags should get the port's: %x", got.frames[0])
	}
}

// FuzzCapture checks that any file is either refused or copied with every packet accounted for.
func FuzzCapture(f *testing.F) {
	ip := ipPacket(6, wire.TCP, 30)
	f.Add(pcapOf(f, 0, time.Second))
	f.Add(gzipOf(pcapOf(f, 0)))
	f.Add(mixedPcapng(ip))
	f.Add(pcapngOf(1, 70, ethernet(unstate(ipPacket(4, wire.UDP, 70_000))), ethernet(withJumboOption(ipPacket(6, wire.TCP, 70_000)))))
	f.Add(pcapngOf(1, 50, ethernet(ipPacket(4, wire.TCP, 3000), 0x88, 0xa8, 0, 7, 0x81, 0, 0, 100)))
	samples := onEveryLink(ip)
	for _, link := range slices.Sorted(maps.Keys(samples)) {
		f.Add(pcapngOf(link, 0, samples[link]...))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = tryCopy(t, config.Port{VLAN: uint16(len(data) % 2)}, data) // it may be refused
	})
}
