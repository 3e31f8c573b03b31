package state

import (
	"bufio"
	"bytes"

	"github.com/weir-lb/weir/internal/packet/flows"
)

// batchVersion is the form of flows that every release in a cluster reads.
const batchVersion = 1

// AppendFlows encodes flows as in the body of version 1 of their file, for the nodes of a cluster.
func AppendFlows(b []byte, places []flows.Place, records []flows.Record) []byte {
	for i := range places {
		b = appendPlace(b, &places[i], batchVersion)
	}
	for i := range records {
		b = appendRecord(b, &records[i], batchVersion)
	}
	return b
}

// ParseFlows passes what AppendFlows encoded to restore. The records overwrite space, if they fit.
func ParseFlows(space []flows.Record, b []byte, restore func([]flows.Place, []flows.Record)) error {
	return decodeInto(space[:0], &body{Reader: bufio.NewReader(bytes.NewReader(b)), size: int64(len(b)), version: batchVersion}, restore)
}
