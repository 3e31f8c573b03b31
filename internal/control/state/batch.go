package state

import (
	"bufio"
	"bytes"

	"github.com/weir-lb/weir/internal/packet/flows"
)

// AppendFlows encodes flows as in the body of their file. The nodes of a cluster exchange this
// form too, so a change to it needs a new version there as well.
func AppendFlows(b []byte, places []flows.Place, records []flows.Record) []byte {
	for i := range places {
		b = appendPlace(b, &places[i])
	}
	for i := range records {
		b = appendRecord(b, &records[i])
	}
	return b
}

// ParseFlows passes what AppendFlows encoded to restore. The records overwrite space, if they fit.
func ParseFlows(space []flows.Record, b []byte, restore func([]flows.Place, []flows.Record)) error {
	return decodeInto(space[:0], &body{Reader: bufio.NewReader(bytes.NewReader(b)), size: int64(len(b))}, restore)
}
