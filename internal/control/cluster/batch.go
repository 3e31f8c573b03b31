package cluster

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/weir-lb/weir/internal/control/state"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	// version is the format version of batches, overrides and heartbeats.
	version = 1
	// A batch's header holds its version, its kind and its sender.
	headerSize = 1 + 1 + 8
	// These keep a batch under the 1 MiB that NATS allows by default. split meets lower limits.
	batchRecords = 1 << 14
	batchPlaces  = 256 << 10 // bytes
)

type kind byte

const (
	newFlows kind = iota // flows that were not shared, or have changed
	refresh              // flows that were shared before
)

// A batch is one message of the stream. The records of one place have the same label.
type batch struct {
	kind    kind
	sender  uint64
	places  []flows.Place
	records []flows.Record

	// These are used while filling. positions maps the scan's places to indexes in b.places.
	// placeBytes is an upper bound on the encoded size of b.places.
	positions  map[labelledPlace]uint32
	placeBytes int
}

type labelledPlace struct {
	index uint32
	label label
}

// maxPlaceSize bounds an encoded place with its label, less the backend's name.
const maxPlaceSize = 256

// add appends a record from a table scan, and reports whether the batch is now full.
func (b *batch) add(places []flows.Place, r flows.Record) bool {
	key := labelledPlace{r.Place, labelOf(&r)}
	at, ok := b.positions[key]
	if !ok {
		if b.positions == nil {
			b.positions = map[labelledPlace]uint32{}
		}
		p := places[r.Place]
		p.Service = "" // only for display
		at = uint32(len(b.places))
		b.positions[key], b.places = at, append(b.places, p)
		b.placeBytes += maxPlaceSize + len(p.Backend)
	}
	r.Place = at
	b.records = append(b.records, r)
	return len(b.records) >= batchRecords || b.placeBytes >= batchPlaces
}

func (b *batch) reset() {
	b.places, b.records, b.placeBytes = b.places[:0], b.records[:0], 0
	clear(b.positions)
}

func (b *batch) appendTo(out []byte) []byte {
	out = binary.BigEndian.AppendUint64(append(out, version, byte(b.kind)), b.sender)
	places, labelled := slices.Clone(b.places), make([]bool, len(b.places))
	for i := range b.records {
		if r := &b.records[i]; !labelled[r.Place] {
			places[r.Place], labelled[r.Place] = labelOf(r).encode(places[r.Place]), true
		}
	}
	return state.AppendFlows(out, places, b.records)
}

// split encodes the batch as messages of at most limit bytes, in order, and passes each to emit. It does not
// split a single record.
func (b *batch) split(buffer *[]byte, limit int, emit func(message []byte) error) error {
	if *buffer = b.appendTo((*buffer)[:0]); len(*buffer) <= limit || len(b.records) < 2 {
		return emit(*buffer)
	}
	parts := len(*buffer)/max(limit, 1) + 1
	for records := range slices.Chunk(b.records, (len(b.records)+parts-1)/parts) {
		part := batch{kind: b.kind, sender: b.sender}
		for _, r := range records {
			part.add(b.places, r)
		}
		if err := part.split(buffer, limit, emit); err != nil {
			return err
		}
	}
	return nil
}

// parseBatch decodes a batch into scratch. It drops invalid records and counts them in bad.
func parseBatch(scratch []flows.Record, data []byte) (b batch, bad int, err error) {
	switch {
	case len(data) > 0 && data[0] != version:
		return b, 0, versionError(int(data[0]))
	case len(data) < headerSize || kind(data[1]) > refresh:
		return b, 0, errors.New("its head is malformed")
	}
	b.kind, b.sender = kind(data[1]), binary.BigEndian.Uint64(data[2:])
	err = state.ParseFlows(scratch, data[headerSize:], func(places []flows.Place, records []flows.Record) {
		b.places, b.records = places, records
	})
	if err != nil {
		return batch{}, 0, err
	}
	labels := make([]label, len(b.places))
	for i := range b.places {
		if labels[i], err = decodeLabel(&b.places[i]); err != nil {
			return batch{}, 0, fmt.Errorf("the label of place %d is malformed: %w", i, err)
		}
	}
	for i := range b.records {
		labels[b.records[i].Place].applyTo(&b.records[i])
	}
	all := len(b.records)
	b.records = slices.DeleteFunc(b.records, func(r flows.Record) bool {
		p := &b.places[r.Place]
		return p.Protocol != wire.TCP && p.Protocol != wire.UDP || p.Backend == "" || p.VIP.Is4() != r.Client.Is4() || r.Idle > maxIdle
	})
	return b, all - len(b.records), nil
}

// maxIdle is the longest span that the tables' clock can express.
const maxIdle = 1<<31 - 1

func versionError(got int) error {
	return fmt.Errorf("it has version %d, and this weir reads version %d", got, version)
}

func sentBy(data []byte, sender uint64) bool {
	return len(data) >= headerSize && binary.BigEndian.Uint64(data[2:]) == sender
}
