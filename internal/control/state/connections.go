package state

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	// connectionHead is the bytes before a connection's addresses.
	connectionHead = 3 + 3*4
	maxConnection  = connectionHead + 4*(16+2)
)

// A ConnectionScan is handle.FullNAT's SavedConnections.
type ConnectionScan func(visit func(*fullnat.Saved) bool) bool

// SaveConnections replaces the saved fullnat connections, and returns the size of their file. If there are none, it removes the file.
func (d *Dir) SaveConnections(scan ConnectionScan) (int64, error) {
	if empty := scan(func(*fullnat.Saved) bool { return false }); empty {
		return 0, d.connections.remove()
	}
	return d.connections.save(func(out *fileWriter) (err error) {
		complete := scan(func(c *fullnat.Saved) bool {
			out.buffer = appendConnection(out.buffer, c)
			err = out.flushIfFull()
			return err == nil
		})
		if err == nil && !complete {
			return ErrAbandoned
		}
		return err
	})
}

func endsOf(c *fullnat.Saved) [4]*netip.AddrPort {
	return [...]*netip.AddrPort{&c.Client, &c.VIP, &c.Source, &c.Server}
}

func appendConnection(b []byte, c *fullnat.Saved) []byte {
	be, size := binary.BigEndian, c.VIP.Addr().BitLen()/8
	b = append(b, byte(size), c.Protocol, c.Stage)
	b = be.AppendUint32(be.AppendUint32(be.AppendUint32(b, uint32(c.Idle)), c.ISN[fullnat.Client]), c.ISN[fullnat.Server])
	for _, end := range endsOf(c) {
		address := end.Addr().As16()
		b = be.AppendUint16(append(b, address[16-size:]...), end.Port())
	}
	return b
}

// LoadConnections passes the saved connections to restore, which must not keep them. The established ones
// come first, in case there is no room for all. An error says why the file was set aside.
func (d *Dir) LoadConnections(restore func(*fullnat.Saved)) error {
	for _, established := range []bool{true, false} {
		err := d.connections.load(func(b *body) error {
			return decodeConnections(b, func(c *fullnat.Saved) {
				if c.Established() == established {
					restore(c)
				}
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func decodeConnections(b *body, restore func(*fullnat.Saved)) error {
	var c fullnat.Saved
	for {
		item, err := b.Peek(min(maxConnection, b.Size()))
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if len(item) == 0 {
			return nil
		}
		size := parseConnection(item, &c)
		if size == 0 {
			return fmt.Errorf("%w (a connection is malformed)", errDamaged)
		}
		_, _ = b.Discard(size) // Peek has seen that much
		restore(&c)
	}
}

// parseConnection returns the bytes that it has read, or 0 if they are malformed.
func parseConnection(b []byte, c *fullnat.Saved) int {
	be, size := binary.BigEndian, int(b[0])
	total := connectionHead + 4*(size+2)
	if size != 4 && size != 16 || len(b) < total || b[1] != wire.TCP && b[1] != wire.UDP {
		return 0
	}
	c.Protocol, c.Stage = b[1], b[2]
	c.Idle, c.ISN = flows.Millis(be.Uint32(b[3:])), [2]uint32{be.Uint32(b[7:]), be.Uint32(b[11:])}
	for i, end := range endsOf(c) {
		at := b[connectionHead+i*(size+2):]
		address, _ := netip.AddrFromSlice(at[:size])
		*end = netip.AddrPortFrom(address, be.Uint16(at[size:]))
	}
	return total
}
