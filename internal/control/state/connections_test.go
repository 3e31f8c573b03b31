package state

import (
	"bytes"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"testing"

	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/wire"
)

func connection(protocol uint8, p fullnat.Progress, ends ...string) fullnat.Saved {
	c := fullnat.Saved{Protocol: protocol, Progress: p}
	for i, end := range endsOf(&c) {
		*end = netip.MustParseAddrPort(ends[i])
	}
	return c
}

// These are the contents of testdata/fullnat/connections: a closed one, an open one that is
// sending its PROXY header, and a UDP conversation.
var someConnections = []fullnat.Saved{
	connection(wire.TCP, fullnat.Progress{Idle: 59_000, ISN: [2]uint32{1, 2}, Stage: 0x1f}, "203.0.113.7:51000", "198.51.100.1:80", "192.0.2.100:1024", "192.0.2.11:8080"),
	connection(wire.TCP, fullnat.Progress{ISN: [2]uint32{0xfffffffe, 7}, Stage: 0x25}, "203.0.113.8:1", "198.51.100.1:80", "192.0.2.100:65535", "192.0.2.11:8080"),
	connection(wire.UDP, fullnat.Progress{Idle: 1, Stage: 5}, "[2001:db8::7]:65535", "[2001:db8:f::1]:53", "[2001:db8::100]:2000", "[2001:db8::11]:53"),
}

const connectionsFixture = "testdata/fullnat/connections"

func scanOf(all []fullnat.Saved) ConnectionScan {
	return func(visit func(*fullnat.Saved) bool) bool {
		return !slices.ContainsFunc(all, func(c fullnat.Saved) bool { return !visit(&c) })
	}
}

func loadConnections(d *Dir) (all []fullnat.Saved, err error) {
	err = d.LoadConnections(func(c *fullnat.Saved) { all = append(all, *c) })
	return all, err
}

func TestConnectionsOfVersion1(t *testing.T) {
	d := open(t, t.TempDir())
	check(t, os.WriteFile(d.connections.path, contents(t, connectionsFixture), 0o600))
	got, err := loadConnections(d)
	if want := slices.Concat(someConnections[1:], someConnections[:1]); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, error %v; want the established ones first", got, err)
	}
	_, err = d.SaveConnections(scanOf(someConnections))
	if check(t, err); !bytes.Equal(contents(t, d.connections.path), contents(t, connectionsFixture)) {
		t.Error("the format of connections has changed, but not its version")
	}
}

func TestManyConnectionsAndThenNone(t *testing.T) {
	d := open(t, t.TempDir())
	for _, many := range [][]fullnat.Saved{slices.Repeat(someConnections[1:], 5000), someConnections[:1], nil, nil} {
		_, err := d.SaveConnections(scanOf(many))
		check(t, err)
		if got, err := loadConnections(d); err != nil || !slices.Equal(got, many) {
			t.Errorf("got %d of %d, error %v", len(got), len(many), err)
		}
	}
	if _, err := os.Stat(d.connections.path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the file is still there: %v", err)
	}
}

func TestDamagedConnectionsAreSetAside(t *testing.T) {
	d, good := open(t, t.TempDir()), appendConnection(nil, &someConnections[0])
	for name, body := range map[string][]byte{
		"cut":      good[:len(good)-1],
		"one byte": {4},
		"size":     append([]byte{3}, good[1:]...),
		"protocol": append([]byte{4, 1}, good[2:]...),
	} {
		bad := withChecksum(connectionsMagic, 1, body)
		check(t, os.WriteFile(d.connections.path, bad, 0o600))
		if got, err := loadConnections(d); !errors.Is(err, errDamaged) || got != nil || !bytes.Equal(contents(t, d.connections.path+".damaged"), bad) {
			t.Errorf("%s: got %v, error %v", name, got, err)
		}
	}
}
