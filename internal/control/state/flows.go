package state

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// Each item of a body starts with a byte: placeTag, or a record's flags.
const (
	flagIPv6 = 1 << iota
	flagClosed
	flagDisplaced
	flagReset // or for an open flow, mid-stream; from here on since version 2
	flagPersistence

	version1Flags = flagIPv6 | flagClosed | flagDisplaced
	// rankShift locates two bits that count the ranks from flows.Unconfirmed.
	rankShift = 5
	placeTag  = 0x80
)

const (
	minRecord = 1 + 4 + 4 + 2
	maxRecord = 1 + 16 + 4 + 2*binary.MaxVarintLen32
	// loadBatch bounds the memory that loading takes.
	loadBatch = 1 << 21
)

// ErrAbandoned says that a scan ended early, so the file was left as it was.
var ErrAbandoned = errors.New("the save was abandoned")

// A Scan passes flows to visit, as handle.Records.Flows does, and reports whether it passed them all.
type Scan func(visit func([]flows.Place, []flows.Record) bool) bool

// A Selection says which flows to save. Each has the open displaced ones and the clients of persistence, and no half-open one.
type Selection int

// The selections.
const (
	All Selection = iota
	// Lasting leaves out young flows, most of which will have ended by the time that the file is read.
	Lasting
	Displaced
)

func (s Selection) has(r *flows.Record) bool {
	// A reset frees its port at once. If a crash hid the next SYN, the new connection would go to the old backend.
	if r.Reset && s != All {
		return false
	}
	return !r.HalfOpen && (r.Displaced || r.Persistence || s == All || s == Lasting && !r.Young)
}

// SaveFlows replaces the saved flows with a selection from scan, and returns the size of the file.
func (d *Dir) SaveFlows(scan Scan, which Selection) (int64, error) {
	return d.flows.save(func(out *fileWriter) (err error) {
		written, version := 0, versions[flowsMagic]
		complete := scan(func(places []flows.Place, records []flows.Record) bool {
			for ; written < len(places); written++ {
				out.buffer = appendPlace(out.buffer, &places[written], version)
			}
			for i := range records {
				if r := &records[i]; which.has(r) {
					out.buffer = appendRecord(out.buffer, r, version)
				}
			}
			err = out.flushIfFull()
			return err == nil
		})
		if err == nil && !complete {
			return ErrAbandoned
		}
		return err
	})
}

func appendPlace(b []byte, p *flows.Place, version uint32) []byte {
	vip := p.VIP.As16()
	b = append(append(b, placeTag, p.Protocol), vip[:]...)
	b = appendName(appendName(b, p.Service), p.Backend)
	if version == 1 {
		return b
	}
	server, _ := p.Server.MarshalText() // it never fails
	return appendName(b, string(server))
}

func appendName(b []byte, name string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(name))), name...)
}

func flagsOf(r *flows.Record) byte {
	flags := byte(cmp.Or(r.Rank, flows.Conversation)-flows.Unconfirmed) << rankShift
	if r.Closed {
		flags |= flagClosed
	}
	if r.Displaced {
		flags |= flagDisplaced
	}
	if r.Reset || r.MidStream {
		flags |= flagReset
	}
	if r.Persistence {
		flags |= flagPersistence
	}
	return flags
}

func appendRecord(b []byte, r *flows.Record, version uint32) []byte {
	be, flags := binary.BigEndian, flagsOf(r)
	if version == 1 {
		flags &= version1Flags
	}
	if r.Client.Is4() {
		b = be.AppendUint32(append(b, flags), uint32(r.Client.Lo))
	} else {
		b = be.AppendUint64(be.AppendUint64(append(b, flags|flagIPv6), r.Client.Hi), r.Client.Lo)
	}
	b = be.AppendUint16(be.AppendUint16(b, r.ClientPort), r.Port)
	return binary.AppendUvarint(binary.AppendUvarint(b, uint64(r.Place)), uint64(r.Idle))
}

// LoadFlows passes the saved flows to restore, in large batches that it must not keep. An error
// says why the file was set aside.
func (d *Dir) LoadFlows(restore func([]flows.Place, []flows.Record)) error {
	return d.flows.load(func(b *body) error { return decodeFlows(b, restore) })
}

func decodeFlows(b *body, restore func([]flows.Place, []flows.Record)) error {
	return decodeInto(make([]flows.Record, 0, min(b.size/minRecord+1, loadBatch)), b, restore)
}

func decodeInto(records []flows.Record, b *body, restore func([]flows.Place, []flows.Record)) error {
	var places []flows.Place
	for {
		item, err := b.Peek(maxRecord)
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return err
		case len(item) == 0:
			restore(places, records)
			return nil
		case item[0] == placeTag:
			p, err := readPlace(b)
			if err != nil {
				return fmt.Errorf("%w (place %d: %w)", errDamaged, len(places), err)
			}
			places = append(places, p)
			continue
		}
		r, size := parseRecord(item, b.version)
		if size == 0 || int(r.Place) >= len(places) {
			return fmt.Errorf("%w (a flow is malformed)", errDamaged)
		}
		_, _ = b.Discard(size) // Peek has seen that much
		if records = append(records, r); len(records) == loadBatch {
			restore(places, records)
			records = records[:0]
		}
	}
}

func readPlace(b *body) (p flows.Place, err error) {
	var head [2 + 16]byte
	if _, err = io.ReadFull(b, head[:]); err != nil {
		return p, err
	}
	p.Protocol, p.VIP = head[1], netip.AddrFrom16([16]byte(head[2:])).Unmap()
	if p.Service, err = readName(b); err == nil {
		p.Backend, err = readName(b)
	}
	if err != nil || b.version == 1 {
		return p, err
	}
	server, err := readName(b)
	return p, cmp.Or(err, p.Server.UnmarshalText([]byte(server)))
}

func readName(b *body) (string, error) {
	n, err := binary.ReadUvarint(b)
	if err != nil || n > uint64(b.size) {
		return "", cmp.Or(err, io.ErrUnexpectedEOF)
	}
	name := make([]byte, n)
	_, err = io.ReadFull(b, name)
	return string(name), err
}

// parseRecord returns a size of 0 if the record is malformed.
func parseRecord(b []byte, version uint32) (r flows.Record, size int) {
	be, flags := binary.BigEndian, b[0]
	switch {
	case flags >= placeTag || version == 1 && flags&^version1Flags != 0 || len(b) < minRecord:
		return r, 0
	case flags&flagIPv6 == 0:
		r.Client, size = wire.Addr4(b[1:]), 1+4
	case len(b) < minRecord+12:
		return r, 0
	default:
		r.Client, size = wire.Addr6(b[1:]), 1+16
	}
	r.ClientPort, r.Port = be.Uint16(b[size:]), be.Uint16(b[size+2:])
	size += 4
	var numbers [2]uint32
	for i := range numbers {
		number, n := binary.Uvarint(b[size:])
		if n <= 0 || number > math.MaxUint32 {
			return r, 0
		}
		numbers[i], size = uint32(number), size+n
	}
	r.Place, r.Idle = numbers[0], flows.Millis(numbers[1])
	r.Closed, r.Displaced = flags&flagClosed != 0, flags&flagDisplaced != 0
	if version > 1 {
		r.Reset, r.MidStream = r.Closed && flags&flagReset != 0, !r.Closed && flags&flagReset != 0
		r.Persistence = flags&flagPersistence != 0
		r.Rank = flows.Unconfirmed + flows.Rank(flags>>rankShift)
	}
	return r, size
}
