package dataplane

import (
	"bytes"
	"encoding/binary"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// choose picks each packet's backend: by its QUIC connection ID, from the flow tables, or else by weighted HRW.
func (l *lcore) choose() {
	byID := l.view.tables.quic != nil && l.decodeQUIC()
	if rest := l.tracker.Lookup(&l.burst); len(rest) > 0 {
		l.picker.pick(l.view, &l.burst, rest)
		if byID {
			l.burst.Named = l.followQUIC() // so that a client's new address is stored with its server
		}
		if l.view.tables.nat.used {
			rest = l.mendGuesses(rest)
		}
		l.tracker.Insert(&l.burst, rest)
	}
	if byID {
		l.followQUIC()
		l.burst.Named = 0
	}
	if l.view.tables.nat.udp {
		l.claimDatagrams()
	}
}

// Segment implements flows.Segments.
func (l *lcore) Segment(i int) (seq, payload uint32) {
	tcp := l.frames[i].tcp()
	return binary.BigEndian.Uint32(tcp[wire.TCPSequence:]), uint32(max(len(tcp)-int(tcp[wire.TCPDataOffset]>>4)*4, 0))
}

// tcp is the segment in a frame that has a TCP header.
func (f *frame) tcp() []byte {
	switch ip := f.packet(); {
	case ip[0] == wire.IPv4NoOptions:
		return ip[wire.IPv4Size:]
	case ip[0]>>4 == 6 && ip[wire.IPv6NextHeader] == wire.TCP:
		return ip[wire.IPv6Size:]
	}
	var pkt parsedFrame
	f.reparse(&pkt)
	return pkt.Transport
}

// datagramSalt makes each datagram's HRW key differ, but not those of its fragments.
func (l *lcore) datagramSalt(i uint8) uint64 {
	var pkt parsedFrame
	if l.frames[i].reparse(&pkt); pkt.Fragment {
		return uint64(pkt.ID) << 32
	}
	l.datagrams++
	return l.datagrams * 0x9e3779b97f4a7c15
}

// A picker is scratch space for placing new flows.
type picker struct {
	waiting, group [flows.BurstSize]uint8
	keys           [flows.BurstSize]uint64
	picks          [flows.BurstSize]int32
	// lcore has the packets. It is nil if the burst has only keys.
	lcore *lcore
}

// pick takes the packets service by service, because HRW is much faster in bulk.
func (p *picker) pick(v *view, b *flows.Burst, packets []uint8) {
	for len(packets) > 0 {
		number := b.Services[packets[0]]
		s := v.services[number]
		group, waiting := p.groupByService(s, number, b, packets)
		if s.Stateless && p.lcore != nil {
			for j, i := range group {
				p.keys[j] += p.lcore.datagramSalt(i)
			}
		}
		s.set.PickBulk(p.keys[:len(group)], p.picks[:])
		for j, i := range group {
			b.Backends[i%flows.BurstSize] = s.ids[p.picks[j]+1]
		}
		if len(s.pinLengths) > 0 {
			for _, i := range group {
				if index, ok := s.pinned(b.Keys[i].Client); ok {
					b.Backends[i] = s.ids[index+1]
				}
			}
		}
		packets = waiting
	}
}

// groupByService splits the packets into those of one service and the rest. It makes the group's HRW keys.
func (p *picker) groupByService(s *service, number uint16, b *flows.Burst, packets []uint8) (group, waiting []uint8) {
	var in, out uint
	hasher := s.hasher                                          // a copy, which the stores below cannot change
	if len(packets) == b.N && isAll(b.Services[:b.N], number) { // as in a flood
		keys := b.Keys[:b.N]
		for i := range keys {
			p.keys[i] = hasher.Key(&keys[i])
		}
		return packets, nil
	}
	for _, i := range packets {
		if i %= flows.BurstSize; b.Services[i] != number {
			p.waiting[out%flows.BurstSize] = i
			out++
			continue
		}
		p.group[in%flows.BurstSize], p.keys[in%flows.BurstSize] = i, hasher.Key(&b.Keys[i])
		in++
	}
	return p.group[:in], p.waiting[:out]
}

// isAll compares the numbers with themselves one place on, which is a single pass in vectors.
func isAll(numbers []uint16, number uint16) bool {
	raw := unsafe.Slice((*byte)(unsafe.Pointer(&numbers[0])), 2*len(numbers))
	return numbers[0] == number && bytes.Equal(raw[2:], raw[:len(raw)-2])
}
