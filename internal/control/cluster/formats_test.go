package cluster

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/control/state"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/internal/report"
)

func fixture(tb testing.TB, name string) []byte {
	data, err := os.ReadFile(filepath.Join("testdata", "v1", name))
	check(tb, err)
	return data
}

func sample(k kind) batch {
	addr := func(s string) wire.Addr { return wire.AddrOf(netip.MustParseAddr(s)) }
	return batch{
		kind: k, sender: 7,
		places: []flows.Place{{VIP: vip, Protocol: wire.TCP, Backend: "a"}, {VIP: netip.MustParseAddr("2001:db8::1"), Protocol: wire.UDP, Backend: "é"}},
		records: []flows.Record{
			{Client: addr("203.0.113.1"), ClientPort: 1024, Port: 80, Displaced: true},
			{Client: addr("203.0.113.2"), ClientPort: 1025, Port: 80, Traits: flows.Traits{Closed: true, Idle: 300}},
			{Client: addr("2001:db8::2"), ClientPort: 1026, Port: 53, Place: 1, Traits: flows.Traits{Idle: 5}},
		},
	}
}

func TestVersion1Batches(t *testing.T) {
	for name, k := range map[string]kind{"news": newFlows, "refresh": refresh} {
		want, data := sample(k), fixture(t, name)
		if got, bad, err := parseBatch(nil, data); err != nil || bad != 0 || !reflect.DeepEqual(got, want) {
			t.Errorf("%s is read as %+v, %d, %v", name, got, bad, err)
		}
		if got := want.appendTo(nil); !bytes.Equal(got, data) {
			t.Errorf("%s is written as %x", name, got)
		}
	}
}

func TestVersion1Values(t *testing.T) {
	const key = "2483a510fd85c76bf4e29977090daa67"
	at := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	for name, want := range map[string]override{
		"override.json": {Version: 1, Service: "web", Backend: "a", Weight: new(0.5)},
		"reset.json":    {Version: 1, Service: "web", Backend: "a", SetAt: at},
	} {
		if got, err := parseOverride(key, fixture(t, name)); err != nil || !reflect.DeepEqual(*got, want) {
			t.Errorf("%s is read as %+v, %v", name, got, err)
		}
	}
	want := heartbeat{
		Version: 1, Instance: 7, identity: identity{"one", "5eed", 1, "bac0"}, Epoch: at, Revision: 3,
		Draining: map[string]uint64{key: 12}, Lacks: []string{key}, Leaving: true,
	}
	if got, err := parseHeartbeat(fixture(t, "heartbeat.json")); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("the heartbeat is read as %+v, %v", got, err)
	}
}

// labelled has a record for each thing that a label can say.
func labelled() (b batch, places []flows.Place, records []flows.Record) {
	b = sample(newFlows)
	places, records = b.places, append(b.records, b.records[0], b.records[0])
	places[0].Server = netip.MustParseAddrPort("198.51.100.1:8080")
	records[0].Rank = flows.Lasting
	records[1].Rank, records[1].Reset = flows.Silent, true
	records[2].Rank, records[2].Unconfirmed = flows.Unconfirmed, true
	records[3].ClientPort, records[3].Persistence = 0, true
	records[4].ClientPort++
	b = batch{sender: b.sender}
	for _, r := range records {
		b.add(places, r)
	}
	return b, places, records
}

func TestLabelledBatches(t *testing.T) {
	b, places, records := labelled()
	data := fixture(t, "labelled")
	if got := b.appendTo(nil); !bytes.Equal(got, data) {
		t.Errorf("it is written as %x", got)
	}
	got, bad, err := parseBatch(nil, data)
	if err != nil || bad != 0 || len(got.records) != len(records) {
		t.Fatalf("it is read as %+v, %d, %v", got, bad, err)
	}
	for i, r := range got.records {
		place := got.places[r.Place]
		if r.Place = records[i].Place; r != records[i] || place != places[r.Place] {
			t.Errorf("record %d is read as %+v at %+v", i, r, place)
		}
	}
	// This is all that a node which predates labels reads.
	check(t, state.ParseFlows(nil, data[headerSize:], func(places []flows.Place, old []flows.Record) {
		for i, r := range old {
			vip, hidden := places[r.Place].VIP, records[i].Unconfirmed || records[i].Persistence
			if vip.IsUnspecified() != hidden || vip.Is4() != r.Client.Is4() {
				t.Errorf("record %d has the VIP %s", i, vip)
			}
		}
	}))
}

func TestLabelsOfOtherReleases(t *testing.T) {
	for text, valid := range map[string]bool{"rank=9&later=1": true, "rank=high": false, "server=a": false, "vip=": false, "%": false} {
		if l, err := decodeLabel(&flows.Place{Service: text}); (err == nil) != valid || valid && l != (label{rank: flows.Lasting}) {
			t.Errorf("%q is read as %+v, %v", text, l, err)
		}
	}
}

func TestCloses(t *testing.T) {
	b := sample(newFlows)
	b.records = b.records[1:2]
	data := fixture(t, "closes")
	if got := b.appendTo(appendSpan(nil, closeDelay)); !bytes.Equal(got, data) {
		t.Errorf("they are written as %x", got)
	}
	age, rest := parseSpan(data)
	if got, ok := new(Node).decodeBatch(nil, rest, age); !ok || len(got.records) != 1 || got.records[0].Idle != 1800 || !got.records[0].Closed {
		t.Errorf("they are read as %+v", got)
	}
}

func TestHeartbeatWithClientsAndOldWeights(t *testing.T) {
	h, err := parseHeartbeat(fixture(t, "heartbeat-clients.json"))
	if err != nil || h.Clients[keyOf("web", "a")] != 5 || !slices.Equal(h.OldWeights, []string{fingerprint("web")}) {
		t.Errorf("it is read as %+v, %v", h, err)
	}
}

func TestHeartbeatWithABallot(t *testing.T) {
	h, err := parseHeartbeat(fixture(t, "heartbeat-ballot.json"))
	check(t, err)
	want := &ballot{
		VIPs: map[netip.Addr]standing{netip.MustParseAddr("198.51.100.1"): ready | answering, netip.MustParseAddr("2001:db8::1"): ready},
		MACs: []string{"02:00:00:00:00:01"},
	}
	if !reflect.DeepEqual(h.Ballot, want) || h.NotReady != report.NoBackend || !h.Compacts || !h.Unstored[keyOf("web", "a")].Equal(h.Epoch.Add(time.Second)) {
		t.Errorf("it is read as %+v, with the ballot %+v", h, h.Ballot)
	}
}

func TestPersistenceChangesTheFingerprint(t *testing.T) {
	if backendSet(parse(t, persistent("1m"))) == backendSet(parse(t, persistent("2m"))) {
		t.Error("nodes with different persistence would not be told apart")
	}
}

func TestBadRecordsAreCountedAndSkipped(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one, js := s.node("one", plain), s.client()
	good, mixed := fixture(t, "news"), sample(newFlows)
	mixed.places[1].Protocol = 99
	for _, data := range [][]byte{nil, append([]byte{2}, good[1:]...), good[:len(good)-1], mixed.appendTo(nil)} {
		_, err := js.Publish(t.Context(), one.subject("flows"), data)
		check(t, err)
	}
	bucket, err := js.KeyValue(t.Context(), one.bucketName())
	check(t, err)
	for _, value := range []string{"{", `{"version":1,"service":"web","backend":"a","weight":-1}`, `{"version":1,"service":"web","backend":"b","weight":0}`} {
		_, err := bucket.PutString(t.Context(), keyOf("web", "a"), value)
		check(t, err)
	}
	await(t, "heartbeats flow", func() bool { return one.left("a").Incomplete == "" })
	check(t, js.Conn().Publish(one.subject("nodes"), []byte(`{"version":2}`)))
	for _, topic := range []string{"live", "missed"} {
		check(t, js.Conn().Publish(one.closesSubject(topic), []byte{1}))
	}
	await(t, "all are counted", func() bool { return one.Status().Bad == 10 && one.Status().Received == 2 })
	if one.count(isOpen) != 1 || one.backend("a").Overridden || one.backend("b").Overridden || !one.Status().Connected {
		t.Errorf("%d flows, status %+v", one.count(isOpen), one.Status())
	}
}

func FuzzMessages(f *testing.F) {
	for _, name := range []string{"news", "refresh", "override.json", "reset.json", "heartbeat.json", "labelled", "heartbeat-clients.json"} {
		f.Add(fixture(f, name))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if b, _, err := parseBatch(nil, data); err == nil {
			for i := range b.records { // a sender works this out from the rest
				b.records[i].Unconfirmed = isUnconfirmed(&b.records[i])
			}
			if again, bad, err := parseBatch(nil, b.appendTo(nil)); err != nil || bad != 0 || !slices.Equal(again.records, b.records) {
				t.Errorf("%+v comes back as %+v, %d, %v", b, again, bad, err)
			}
		}
		if o, err := parseOverride(keyOf("web", "a"), data); err == nil && (o.Backend != "a" || o.Weight != nil && *o.Weight < 0) {
			t.Errorf("accepted %+v", o)
		}
		if h, err := parseHeartbeat(data); err == nil && (h.Name == "" || !json.Valid(data)) {
			t.Errorf("accepted %+v", h)
		}
	})
}
