package replay

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// ipPacket is a valid packet to port 80. A length that its header cannot state is 0 there.
func ipPacket(version int, protocol uint8, payload int) []byte {
	src, dst, l4 := "203.0.113.5", "198.51.100.1", wire.IPv4Size
	if version == 6 {
		src, dst, l4 = "2001:db8:c::5", "2001:db8:f::1", wire.IPv6Size
	}
	t := []byte{0x9c, 0x40, 0, 80, byte((payload + 8) >> 8), byte(payload + 8), 0, 0}
	if protocol == wire.TCP {
		t = []byte{0x9c, 0x40, 0, 80, 0, 0, 0, 1, 0, 0, 0, 1, 0x60, wire.ACK, 1, 0, 0, 0, 0, 0, 1, 1, 1, 1}
	}
	for i := range payload {
		t = append(t, byte(1+i%251))
	}
	b := append(make([]byte, l4), t...)
	wire.PutIP(b, wire.AddrOf(netip.MustParseAddr(src)), wire.AddrOf(netip.MustParseAddr(dst)), protocol, min(len(t), 0xffff-l4))
	if len(b) > 0xffff {
		unstate(b)
	}
	wire.SetChecksum(b, b[l4:], protocol)
	return b
}

func unstate(ip []byte) []byte {
	if isIPv4(ip) {
		stateLength(ip, 0)
	} else {
		stateLength(ip, wire.IPv6Size)
	}
	return ip
}

func etherTypeOf(ip []byte) []byte {
	if isIPv4(ip) {
		return []byte{8, 0}
	}
	return []byte{0x86, 0xdd}
}

func ethernet(ip []byte, tags ...byte) []byte {
	return slices.Concat(madeUpDst[:], madeUpSrc[:], tags, etherTypeOf(ip), ip)
}

func sll(ip []byte, packetType byte) []byte {
	return slices.Concat([]byte{0, packetType, 0, 1, 0, 6}, madeUpSrc[:], []byte{0, 0}, etherTypeOf(ip), ip)
}

func sll2(ip []byte, packetType, index byte) []byte {
	return slices.Concat(etherTypeOf(ip), []byte{0, 0, 0, 0, 0, index, 0, 1, packetType, 6}, madeUpSrc[:], []byte{0, 0}, ip)
}

// ng builds the blocks of pcapng.
type ng struct{ binary.ByteOrder }

func (o ng) pack(fields ...any) (b []byte) {
	for _, f := range fields {
		b, _ = binary.Append(b, o, f) // they all have a fixed size
	}
	return b
}

func (o ng) block(kind uint32, fields ...any) []byte {
	body := o.pack(fields...)
	body = append(body, make([]byte, -len(body)&3)...)
	return o.pack(kind, uint32(len(body)+12), body, uint32(len(body)+12))
}

func (o ng) section() []byte {
	return o.block(sectionBlock, uint32(byteOrderMagic), uint16(1), uint16(0), int64(-1))
}

func (o ng) link(t linkType, snapLength uint32, options ...any) []byte {
	return o.block(interfaceBlock, t, uint16(0), snapLength, o.pack(options...))
}

func (o ng) packet(id uint32, ticks uint64, data []byte, length int) []byte {
	return o.block(enhancedBlock, id, uint32(ticks>>32), uint32(ticks), uint32(len(data)), uint32(length), data)
}

// pcapngOf has the packets 10 µs apart, each cut to snapLength unless that is 0.
func pcapngOf(t linkType, snapLength int, packets ...[]byte) []byte {
	o := ng{le}
	file := slices.Concat(o.section(), o.link(t, uint32(snapLength)))
	for i, p := range packets {
		kept := p
		if snapLength > 0 {
			kept = p[:min(len(p), snapLength)]
		}
		file = append(file, o.packet(0, uint64(10*i), kept, len(p))...)
	}
	return file
}

// A copied capture is what the dataplane would be given.
type copied struct {
	frames [][]byte
	times  []time.Time
	Findings
}

func tryCopy(t *testing.T, port config.Port, data []byte) (got copied, err error) {
	t.Helper()
	var c capture
	var file bytes.Buffer
	if err := c.copy(&file, bytes.NewReader(data), port); err != nil {
		return got, err
	}
	if c.findings != nil {
		got.Findings = *c.findings
	}
	packets, err := readCapture(&file)
	for err == nil {
		var r record
		if r, err = packets.next(); err == nil {
			got.frames = append(got.frames, slices.Concat(r.data, make([]byte, r.length-len(r.data))))
			got.times = append(got.times, r.at)
		}
	}
	if !errors.Is(err, io.EOF) || uint64(len(got.frames)) != c.frames {
		t.Fatalf("%d frames copied, but %d read, and then %v", c.frames, len(got.frames), err)
	}
	if c.frames+got.Duplicates+got.OtherLinks < c.packets || got.Unplaced > got.Cut {
		t.Fatalf("%d packets became %d frames, with %+v", c.packets, c.frames, got.Findings)
	}
	return got, nil
}

func mustCopy(t *testing.T, port config.Port, data []byte) copied {
	t.Helper()
	got, err := tryCopy(t, port, data)
	if err != nil {
		t.Fatal(err)
	}
	return got
}

// validPacket parses an untagged frame, and checks its checksums.
func validPacket(t *testing.T, frame []byte) (p wire.Packet) {
	t.Helper()
	if p.Parse(frame[wire.EthernetSize:], be.Uint16(frame[wire.EthernetType:])) != wire.Valid || p.ParseTransport() != wire.Valid ||
		!p.HeaderChecksumValid() || !wire.ChecksumValid(p.IP, p.Transport, p.Protocol) || p.DstPort != 80 {
		t.Fatalf("not valid: %d bytes that start %x", len(frame), frame[:min(len(frame), 96)])
	}
	return p
}
