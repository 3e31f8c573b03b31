package replay

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"time"
)

// The blocks that replay reads. It skips all others.
const (
	sectionBlock   = 0x0a0d0d0a
	interfaceBlock = 1
	obsoleteBlock  = 2
	simpleBlock    = 3
	enhancedBlock  = 6

	byteOrderMagic = 0x1a2b3c4d
)

// The options of an interface that bear on time.
const (
	optionResolution = 9
	optionOffset     = 14
)

// pcapngReader reads pcapng (draft-ietf-opsawg-pcapng). Each section has its own byte order and interfaces.
type pcapngReader struct {
	source
	order      binary.ByteOrder
	interfaces []pcapngInterface
}

type pcapngInterface struct {
	link       linkType
	snapLength uint32
	perSecond  uint64 // ticks
	offset     int64  // seconds
}

func newPcapngReader(s source) (*pcapngReader, error) {
	r := &pcapngReader{source: s, order: le}
	_, body, err := r.block()
	if err != nil {
		return nil, err
	}
	return r, r.startSection(body)
}

func (r *pcapngReader) links() (links []linkType) {
	for _, i := range r.interfaces {
		links = append(links, i.link)
	}
	return links
}

func (r *pcapngReader) next() (record, error) {
	for {
		kind, body, err := r.block()
		switch {
		case err != nil:
		case kind == sectionBlock:
			err = r.startSection(body)
		case kind == interfaceBlock:
			err = r.addInterface(body)
		case kind == simpleBlock:
			return r.simplePacket(body)
		case kind == enhancedBlock, kind == obsoleteBlock:
			return r.timedPacket(kind, body)
		}
		if err != nil {
			return record{}, err
		}
	}
}

// block reads the next block. A section's body starts after its byte-order magic.
func (r *pcapngReader) block() (kind uint32, body []byte, err error) {
	b, err := r.start(8)
	if err != nil {
		return 0, nil, err
	}
	kind = r.order.Uint32(b)
	lengthField, read := [4]byte(b[4:]), 8
	if kind == sectionBlock {
		if b, err = r.rest(4); err != nil {
			return 0, nil, err
		}
		if r.order, read = le, 12; be.Uint32(b) == byteOrderMagic {
			r.order = be
		} else if le.Uint32(b) != byteOrderMagic {
			return 0, nil, damaged("a section has no byte order")
		}
	}
	length := int(r.order.Uint32(lengthField[:]))
	if length < read+4 || length > longestRecord {
		return 0, nil, damaged("a block claims %d bytes", length)
	}
	if b, err = r.rest(length - read); err != nil {
		return 0, nil, err
	}
	return kind, b[:len(b)-4], nil // it ends with its length again
}

func (r *pcapngReader) startSection(b []byte) error {
	if len(b) < 12 {
		return damaged("a section's header is too short")
	}
	if major := r.order.Uint16(b); major != 1 {
		return fmt.Errorf("a section has version %d of pcapng, and replay reads version 1", major)
	}
	r.interfaces = nil
	return nil
}

func (r *pcapngReader) addInterface(b []byte) error {
	if len(b) < 8 {
		return damaged("an interface's block is too short")
	}
	i := pcapngInterface{link: linkType(r.order.Uint16(b)), snapLength: r.order.Uint32(b[4:]), perSecond: 1e6}
	for code, value := range options(b[8:], r.order) {
		switch {
		case code == optionResolution && len(value) == 1:
			if i.perSecond = ticksPerSecond(value[0]); i.perSecond == 0 {
				return damaged("an interface has the time resolution %#x", value[0])
			}
		case code == optionOffset && len(value) == 8:
			i.offset = int64(r.order.Uint64(value))
		}
	}
	r.interfaces = append(r.interfaces, i)
	return nil
}

// options yields each option's code and value.
func options(b []byte, order binary.ByteOrder) func(func(uint16, []byte) bool) {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= 4 {
			code, end := order.Uint16(b), 4+int(order.Uint16(b[2:]))
			if code == 0 || end > len(b) || !yield(code, b[4:end]) {
				return
			}
			b = b[min(align4(end), len(b)):]
		}
	}
}

func align4(n int) int { return (n + 3) &^ 3 }

// ticksPerSecond decodes a power of 10, or of 2 if the top bit is set. It returns 0 if that needs over 64 bits.
func ticksPerSecond(resolution byte) uint64 {
	if resolution >= 0x80 {
		return 1 << (resolution - 0x80)
	}
	if resolution > 19 {
		return 0
	}
	n := uint64(1)
	for range resolution {
		n *= 10
	}
	return n
}

func (i *pcapngInterface) time(ticks uint64) time.Time {
	high, low := bits.Mul64(ticks%i.perSecond, 1e9)
	nanoseconds, _ := bits.Div64(high, low, i.perSecond)
	return time.Unix(int64(ticks/i.perSecond)+i.offset, int64(nanoseconds))
}

func (r *pcapngReader) simplePacket(b []byte) (record, error) {
	if len(b) < 4 || len(r.interfaces) == 0 {
		return record{}, damaged("it has no length or no interface")
	}
	i, length := &r.interfaces[0], int(r.order.Uint32(b))
	captured := min(length, len(b)-4)
	if i.snapLength != 0 {
		captured = min(captured, int(i.snapLength))
	}
	return record{data: b[4:][:captured], length: length, link: i.link}, nil
}

func (r *pcapngReader) timedPacket(kind uint32, b []byte) (record, error) {
	const headerSize = 20
	if len(b) < headerSize {
		return record{}, damaged("its block is too short")
	}
	id, captured, length := int(r.order.Uint32(b)), int(r.order.Uint32(b[12:])), int(r.order.Uint32(b[16:]))
	if kind == obsoleteBlock {
		id = int(r.order.Uint16(b))
	}
	if id >= len(r.interfaces) {
		return record{}, damaged("it is from interface %d of %d", id, len(r.interfaces))
	}
	if captured > len(b)-headerSize {
		return record{}, damaged("it claims %d bytes", captured)
	}
	i, ticks := &r.interfaces[id], uint64(r.order.Uint32(b[4:]))<<32|uint64(r.order.Uint32(b[8:]))
	return record{b[headerSize:][:captured], max(captured, length), i.time(ticks), i.link}, nil
}
