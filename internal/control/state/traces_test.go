package state

import (
	"bytes"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"testing"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/dataplane"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/report"
)

// The dataplane's tests send the flows of this folder.
const overloaded = "testdata/overloaded"

func openOverloaded(t testing.TB) (*Dir, *flows.Traces) {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(overloaded)))
	d := open(t, dir)
	traces, err := d.LoadTraces()
	check(t, err)
	return d, traces
}

func TestTracesAreRewrittenAndRemoved(t *testing.T) {
	d, traces := openOverloaded(t)
	for range 2 {
		_, err := d.SaveTraces(nil)
		check(t, err)
		if _, err = os.Stat(d.traces.path); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("the file is still there: %v", err)
		}
	}
	_, err := d.SaveTraces(traces)
	check(t, err)
	if !bytes.Equal(contents(t, d.traces.path), contents(t, overloaded, "traces")) {
		t.Error("the format of traces has changed, but not its version")
	}
}

func TestDamagedTracesAreSetAside(t *testing.T) {
	d, good := open(t, t.TempDir()), contents(t, overloaded, "traces")
	withHead := func(head string, tables ...byte) []byte {
		return withChecksum(tracesMagic, 1, append(appendName(nil, head), tables...))
	}
	for name, bad := range map[string][]byte{
		"cut":           good[:len(good)/2],
		"no table":      withHead(`{"runs":[{"services":[{}]}]}`),
		"no lines":      withHead(`{"runs":[{"tables":[{}]}]}`, 0),
		"long line":     withHead(`{"runs":[{"tables":[{}]}]}`, 1, 17),
		"huge table":    withHead(`{"runs":[{"tables":[{}]}]}`, 0xff, 0xff, 0xff, 0xff, 0x7f),
		"too few times": withHead(`{"runs":[{"tables":[{}],"services":[{}]}]}`, 1, 0),
		"kind":          withHead(`{"services":[{"weights":[{"kind":6}]}]}`),
		"weight":        withHead(`{"services":[{"weights":[{"backends":[{"weight":-1}]}]}]}`),
	} {
		check(t, os.WriteFile(d.traces.path, bad, 0o600))
		if traces, err := d.LoadTraces(); !errors.Is(err, errDamaged) || traces != nil || !bytes.Equal(contents(t, d.traces.path+".damaged"), bad) {
			t.Errorf("%s: got %v, error %v", name, traces, err)
		}
	}
}

// FuzzTraces gives a dataplane all that the decoder accepts, and has it saved again.
func FuzzTraces(f *testing.F) {
	_, traces := openOverloaded(f)
	for i := range traces.Runs[0].Tables {
		table := &traces.Runs[0].Tables[i]
		table.Lines = table.Lines[:1] // so that most of the input is the head
	}
	d := open(f, f.TempDir())
	_, err := d.SaveTraces(traces)
	check(f, err)
	seed := contents(f, d.traces.path)
	f.Add(seed[headerSize : len(seed)-sumSize])
	cfg, err := config.Parse("test", []byte(`
ports: [{interface: eth1}]
services: [{name: s, vip: "`+traces.Services[1].VIP.String()+`", port: 80, affinity: source, persistence: 1m, backends: [{name: b0, address: "2001:db8::11"}]}]`))
	check(f, err)
	tuple := report.Tuple{Protocol: "tcp", Client: netip.MustParseAddrPort("[2001:db8::7]:1024"), VIP: netip.AddrPortFrom(cfg.Services[0].VIP, 80)}

	f.Fuzz(func(t *testing.T, input []byte) {
		traces, err := decodeTraces(bodyOf(t, tracesMagic, 1, input))
		if err != nil {
			return
		}
		plane, err := dataplane.New(dataplane.Options{Flows: config.Flows{Capacity: 16, Recent: 1024}, Lcores: []int{-1}})
		check(t, err)
		defer plane.Close()
		control, err := backends.Start(cfg, backends.Options{Dataplane: plane})
		check(t, err)
		defer control.Stop()
		plane.SetRoutes(new(route.Builder).Build())
		plane.Inherit(traces)
		if l := plane.Lookup(tuple); l.Backend != "b0" {
			t.Errorf("the lookup gives %+v", l)
		}
		if again := plane.Traces(); again != nil {
			check(t, again.Validate())
		}
	})
}
