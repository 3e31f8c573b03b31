package state

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

func client(s string) wire.Addr { return wire.AddrOf(netip.MustParseAddr(s)) }

// These are the contents of testdata/v1.
var (
	somePlaces = []flows.Place{
		{VIP: netip.MustParseAddr("198.51.100.1"), Protocol: wire.TCP, Service: "web", Backend: "a"},
		{VIP: netip.MustParseAddr("2001:db8:f::1"), Protocol: wire.UDP, Service: "dns \"6\"", Backend: "ü"},
	}
	someRecords = []flows.Record{
		{Client: client("203.0.113.7"), ClientPort: 51000, Port: 80},
		{Client: client("203.0.113.8"), ClientPort: 1, Port: 80, Traits: flows.Traits{Idle: 59_000, Closed: true}},
		{Client: client("2001:db8::7"), ClientPort: 65535, Port: 53, Place: 1, Traits: flows.Traits{Idle: 1}, Displaced: true},
	}
	someStandings = []backends.Standing{
		{Service: "web", Backend: "a", Override: new(0.0)},
		{Service: "web", Backend: "b", Override: new(2.5), Health: backends.Up},
		{Service: "dns \"6\"", Backend: "ü", Health: backends.Down},
	}
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, path string) *Dir {
	t.Helper()
	d, err := Open(path)
	check(t, err)
	t.Cleanup(func() { d.Close() })
	return d
}

func contents(t testing.TB, path ...string) []byte {
	t.Helper()
	b, err := os.ReadFile(filepath.Join(path...))
	check(t, err)
	return b
}

// repeated passes the records n times.
func repeated(records []flows.Record, n int) Scan {
	return func(visit func([]flows.Place, []flows.Record) bool) bool {
		for range n {
			if !visit(somePlaces, records) {
				return false
			}
		}
		return true
	}
}

func load(d *Dir) (places []flows.Place, records []flows.Record, err error) {
	err = d.LoadFlows(func(p []flows.Place, r []flows.Record) { places, records = p, append(records, r...) })
	return places, records, err
}

func withChecksum(magic string, version uint32, body []byte) []byte {
	b := append(binary.BigEndian.AppendUint32([]byte(magic), version), body...)
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

func TestVersion1(t *testing.T) {
	old, fresh := t.TempDir(), t.TempDir()
	check(t, os.CopyFS(old, os.DirFS("testdata/v1")))
	d := open(t, old)
	places, records, err := load(d)
	check(t, err)
	standings, err := d.LoadStandings()
	check(t, err)
	if !slices.Equal(places, somePlaces) || !slices.Equal(records, someRecords) || !reflect.DeepEqual(standings, someStandings) {
		t.Errorf("read %v, %v and %v", places, records, standings)
	}

	d = open(t, fresh)
	check(t, d.SaveStandings(someStandings))
	if !bytes.Equal(contents(t, fresh, "standings"), contents(t, "testdata/v1/standings")) {
		t.Error("the format of standings has changed, but not its version")
	}
}

// version2 is the contents of testdata/v2, but for its last record.
func version2() ([]flows.Place, []flows.Record) {
	places, records := slices.Clone(somePlaces), slices.Clone(someRecords)
	places[1].Server = netip.MustParseAddrPort("[2001:db8::11]:5353")
	records[0].Rank, records[1].Rank, records[2].Rank = flows.Lasting, flows.Silent, flows.Unconfirmed
	records[0].Persistence, records[1].Reset = true, true
	return places, records
}

func TestVersion2(t *testing.T) {
	wantPlaces, want := version2()
	want = append(want, flows.Record{Client: client("203.0.113.9"), Port: 80})
	d := open(t, t.TempDir())
	_, err := d.SaveFlows(func(visit func([]flows.Place, []flows.Record) bool) bool { return visit(wantPlaces, want) }, All)
	check(t, err)
	if !bytes.Equal(contents(t, d.flows.path), contents(t, "testdata/v2/flows")) {
		t.Error("the format of flows has changed, but not its version")
	}
	want[3].Rank = flows.Conversation // as an unknown rank counts
	if places, records, err := load(d); err != nil || !slices.Equal(places, wantPlaces) || !slices.Equal(records, want) {
		t.Errorf("read %v and %v, error %v", places, records, err)
	}
}

func TestBatchesStayInVersion1(t *testing.T) {
	places, records := version2()
	batch := AppendFlows(nil, places, records)
	if !bytes.Equal(withChecksum(flowsMagic, 1, batch), contents(t, "testdata/v1/flows")) {
		t.Errorf("a released node cannot read %x", batch)
	}
	check(t, ParseFlows(nil, batch, func(p []flows.Place, r []flows.Record) { places, records = p, r }))
	if !slices.Equal(places, somePlaces) || !slices.Equal(records, someRecords) {
		t.Errorf("read %v and %v", places, records)
	}
}

func TestSelections(t *testing.T) {
	d := open(t, t.TempDir())
	all := []flows.Record{
		{Port: 0, Traits: flows.Traits{Young: true, Unconfirmed: true}, Displaced: true},
		{Port: 0, Traits: flows.Traits{Young: true}, Persistence: true},
		{Port: 1},
		{Port: 2, Traits: flows.Traits{Young: true, Unconfirmed: true}},
		{Port: 3, Traits: flows.Traits{Young: true, Unconfirmed: true, HalfOpen: true}, Displaced: true},
	}
	const times = 20_000 // more than a buffer holds
	for which, want := range map[Selection]int{Displaced: 1, Lasting: 2, All: 3} {
		_, err := d.SaveFlows(repeated(all, times), which)
		check(t, err)
		_, got, err := load(d)
		check(t, err)
		if len(got) != (want+1)*times || slices.ContainsFunc(got, func(r flows.Record) bool { return int(r.Port) >= want }) {
			t.Errorf("selection %d gave %d records, starting %v", which, len(got), got[:4])
		}
	}
}

func TestEveryDamageIsSetAside(t *testing.T) {
	dir, good := t.TempDir(), contents(t, "testdata/v2/flows")
	d := open(t, dir)
	for i := range good {
		flipped := bytes.Clone(good)
		flipped[i] ^= 2
		for _, bad := range [][]byte{good[:i], flipped} {
			check(t, os.WriteFile(d.flows.path, bad, 0o600))
			if _, records, err := load(d); !errors.Is(err, errDamaged) || len(records) > 0 {
				t.Fatalf("damage at byte %d: %d records, error %v", i, len(records), err)
			}
			if _, _, err := load(d); err != nil || !bytes.Equal(contents(t, dir, "flows.damaged"), bad) {
				t.Fatalf("damage at byte %d was not set aside: %v", i, err)
			}
		}
	}
}

func TestNewerFileIsKept(t *testing.T) {
	dir, newer := t.TempDir(), withChecksum(standingsMagic, versions[standingsMagic]+1, []byte("something new"))
	d := open(t, dir)
	check(t, os.WriteFile(d.standings.path, newer, 0o600))
	if _, err := d.LoadStandings(); err == nil || !strings.Contains(err.Error(), "a newer weir") {
		t.Errorf("got error %v", err)
	}
	check(t, d.SaveStandings(someStandings))
	if kept, _ := filepath.Glob(filepath.Join(dir, "standings.v2-*")); len(kept) != 1 || !bytes.Equal(contents(t, kept[0]), newer) {
		t.Errorf("kept %v", kept)
	}
}

func TestUnfinishedSavesLeaveNoTrace(t *testing.T) {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	for _, name := range []string{".flows123", ".flows.swp"} {
		check(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	d := open(t, dir)
	cut := func(visit func([]flows.Place, []flows.Record) bool) bool {
		return !repeated(someRecords, 20_000)(visit)
	}
	if _, err := d.SaveFlows(cut, All); !errors.Is(err, ErrAbandoned) {
		t.Errorf("got error %v", err)
	}
	if left, _ := filepath.Glob(filepath.Join(dir, ".*")); len(left) != 1 || filepath.Base(left[0]) != ".flows.swp" {
		t.Errorf("left %v, want only the file that is not weir's", left)
	}
	if !bytes.Equal(contents(t, dir, "flows"), contents(t, "testdata/v1/flows")) {
		t.Error("the good file has changed")
	}
}

func TestOneHolderAtATime(t *testing.T) {
	dir := t.TempDir()
	first := open(t, dir)
	if _, err := Open(dir); !errors.Is(err, ErrInUse) {
		t.Errorf("got error %v", err)
	}
	check(t, first.Close())
	open(t, dir)
}

// bodyOf gives an input a valid checksum, or none would reach the decoders.
func bodyOf(t *testing.T, magic string, version uint32, input []byte) *body {
	file := withChecksum(magic, version, input)
	b, err := verify(bytes.NewReader(file), int64(len(file)), magic)
	check(t, err)
	return b
}

func FuzzBodies(f *testing.F) {
	for _, name := range []string{"v1/flows", "v2/flows", "v1/standings"} {
		b := contents(f, "testdata", name)
		for end := headerSize; end <= len(b)-sumSize; end++ {
			f.Add(b[headerSize:end])
		}
	}
	f.Add([]byte(`[{"service":"web","backend":"a","override":-1}]`))
	f.Fuzz(func(t *testing.T, input []byte) {
		readFlows := func(version uint32) error {
			return decodeFlows(bodyOf(t, flowsMagic, version, input), func(places []flows.Place, records []flows.Record) {
				for _, r := range records {
					if again, _ := parseRecord(appendRecord(nil, &r, version), version); again != r || int(r.Place) >= len(places) {
						t.Errorf("%+v, of %d places, comes back as %+v", r, len(places), again)
					}
				}
			})
		}
		standings, standingsErr := decodeStandings(bodyOf(t, standingsMagic, 1, input))
		if slices.ContainsFunc(standings, func(s backends.Standing) bool { return s.Override != nil && *s.Override < 0 }) {
			t.Error("a negative weight was accepted")
		}
		for _, err := range []error{readFlows(1), readFlows(2), standingsErr} {
			if err != nil && !errors.Is(err, errDamaged) {
				t.Errorf("unexplained error %v", err)
			}
		}
	})
}
