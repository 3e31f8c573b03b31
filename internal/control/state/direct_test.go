package state

import (
	"errors"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/packet/direct"
	"github.com/weir-lb/weir/internal/packet/wire"
)

func newDirectTable(uptime time.Duration) *direct.Table {
	return &direct.Table{Buckets: new([direct.Size]direct.Bucket), Seed: uint64(uptime), Boot: time.Now().Add(-uptime)}
}

func directTuple(protocol uint8, peerPort uint16) direct.Tuple {
	backend, peer := wire.AddrOf(netip.MustParseAddr("192.0.2.11")), wire.AddrOf(netip.MustParseAddr("203.0.113.7"))
	return direct.Tuple{Backend: backend, Peer: peer, BackendPort: 40000, PeerPort: peerPort, Protocol: protocol}
}

// The fixture has a direct TCP and a direct UDP connection to port 50000, and a request from port 53.
// It holds hashes, so this also fails if the table's hash or layout changes.
func TestDirectOfVersion1(t *testing.T) {
	d := open(t, t.TempDir())
	check(t, os.WriteFile(d.direct.path, contents(t, "testdata/nat/direct"), 0o600))
	for _, uptime := range []time.Duration{time.Second, 1000 * time.Hour} {
		saved, err := d.loadDirect()
		check(t, err)
		table := newDirectTable(uptime)
		table.Restore(saved)
		for c, want := range map[direct.Tuple]bool{
			directTuple(wire.TCP, 50000): true, directTuple(wire.TCP, 50001): false,
			directTuple(wire.UDP, 50000): true, directTuple(wire.UDP, 50001): false,
			directTuple(wire.UDP, 53): false, directTuple(wire.UDP, 54): true,
		} {
			if table.Has(&direct.Packet{Tuple: c, LastServerPort: 511}) != want {
				t.Errorf("%+v: want direct to be %t", c, want)
			}
		}
		check(t, d.saveDirect(table))
	}
	check(t, d.saveDirect(newDirectTable(0)))
	if _, err := os.Stat(d.direct.path); !os.IsNotExist(err) {
		t.Errorf("an empty table left a file: %v", err)
	}
}

func TestBadDirectIsSetAside(t *testing.T) {
	for _, bad := range []string{"", "seedseed", "seedseed\x00\x00\x00\x00hashlife+", "seedseed\x00\x01\x80\x00hashlife"} {
		d := open(t, t.TempDir())
		_, err := d.direct.save(func(out *fileWriter) error {
			out.buffer = append(out.buffer, bad...)
			return nil
		})
		check(t, err)
		if saved, err := d.loadDirect(); !errors.Is(err, errDamaged) || saved.Entries != nil {
			t.Errorf("%q gives %v and error %v", bad, saved, err)
		}
	}
}
