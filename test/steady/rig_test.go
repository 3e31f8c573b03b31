//go:build amd64 && !race

package steady

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	_ "net/http/pprof"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/weir-lb/weir/internal/command/daemon"
	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/internal/server/admin"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

const (
	configVariable = "WEIR_TEST_CONFIG"
	patience       = time.Minute
)

var client = http.Client{Timeout: patience}

// TestMain becomes the daemon when a test starts it as one, with Go's profiler on the socket that it inherits.
func TestMain(m *testing.M) {
	path := os.Getenv(configVariable)
	if path == "" {
		m.Run()
		return
	}
	profiler, err := net.FileListener(os.NewFile(3, "profiler"))
	if err == nil {
		go func() { _ = http.Serve(profiler, nil) }()
		err = daemon.Run(context.Background(), daemon.Options{ConfigPath: path})
	}
	if err != nil {
		panic(err)
	}
}

const configText = `
dpdk: {lcores: [%d], idle: poll, eal_args: [--no-huge]}
admin: {socket: %q}
metrics: {listen: %q}
flows: {capacity: 10000}
ports:
  - vdev: "net_pcap0,infinite_rx=1,rx_pcap=%s"
    addresses: [192.0.2.2/24]
    gateways: [{address: 192.0.2.1, mac: "02:00:00:00:00:01"}]
services:
  - {name: web, vip: 198.51.100.1, port: 80, forward: ipip, backends: [{name: a, address: 198.18.0.1}, {name: b, address: 198.18.0.2}]}
`

// A rig is a daemon whose lcore always has a full burst to forward.
type rig struct {
	*admin.Client
	t                 *testing.T
	cmd               *exec.Cmd
	log               bytes.Buffer
	metrics, profiler string
	lcore             int // its thread
}

func start(t *testing.T, env ...string) *rig {
	r, dir := &rig{t: t}, t.TempDir()
	cpus, err := dpdk.AllowedCPUs()
	if r.check(err); len(cpus) < 2 {
		testenv.Missing(t, "two CPUs")
	}
	cpu, socket, path := cpus[len(cpus)-1], filepath.Join(dir, "s"), filepath.Join(dir, "weir.yaml")
	metrics, profiler := r.listen(), r.listen()
	r.metrics, r.profiler = "http://"+metrics.Addr().String()+"/metrics", "http://"+profiler.Addr().String()+"/debug/pprof/"
	inherited, err := profiler.File()
	r.check(errors.Join(err, metrics.Close(), profiler.Close()))
	defer inherited.Close()
	r.check(os.WriteFile(path, fmt.Appendf(nil, configText, cpu, socket, metrics.Addr(), r.writeFlows(dir)), 0o600))

	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	r.Client, r.cmd = admin.NewClient(socket), exec.CommandContext(ctx, os.Args[0])
	r.cmd.Env = append(append(os.Environ(), configVariable+"="+path, "WEIR_PIN="), env...)
	r.cmd.Stderr, r.cmd.ExtraFiles = &r.log, []*os.File{inherited}
	t.Cleanup(func() {
		cancel()
		if _ = r.cmd.Wait(); t.Failed() {
			t.Log(&r.log)
		}
	})
	r.check(r.cmd.Start())
	r.check(lab.Await(ctx, "weir to start", func() (bool, error) { _, err := r.Status(ctx); return err == nil, nil }))
	r.lcore, err = lab.ThreadOn(r.cmd.Process.Pid, cpu)
	r.check(err)
	r.wantForwarding()
	return r
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) listen() *net.TCPListener {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	r.check(err)
	return l
}

func (r *rig) writeFlows(dir string) string {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	r.check(w.WriteFileHeader(1<<16, layers.LinkTypeEthernet))
	for i := range 256 {
		frame, link := make([]byte, 60), wire.Ethernet{Dst: [6]byte{2, 0, 0, 0, 0, 2}}
		client, vip := wire.AddrOf(netip.AddrFrom4([4]byte{203, 0, 113, byte(i)})), wire.AddrOf(lab.VIP4.Addr())
		tcp := wire.PutIP(link.Put(frame, vip.EtherType()), client, vip, wire.TCP, wire.TCPSize)
		copy(tcp, []byte{0: 0x80, 3: 80, 12: 5 << 4, 13: 0x10}) // an ACK to port 80
		r.check(w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	path := filepath.Join(dir, "flows.pcap")
	r.check(os.WriteFile(path, file.Bytes(), 0o600))
	return path
}

func (r *rig) get(url string) []byte {
	r.t.Helper()
	response, err := client.Get(url)
	r.check(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if r.check(err); response.StatusCode != http.StatusOK {
		r.t.Fatalf("%s: %s", url, response.Status)
	}
	return body
}

func (r *rig) metric(name string) float64 {
	r.t.Helper()
	found := regexp.MustCompile(`(?m)^` + name + ` (.*)$`).FindSubmatch(r.get(r.metrics))
	if found == nil {
		r.t.Fatalf("the metrics have no %s", name)
	}
	value, err := strconv.ParseFloat(string(found[1]), 64)
	r.check(err)
	return value
}

func (r *rig) collections() float64 { return r.metric("go_gc_duration_seconds_count") }

func (r *rig) wantForwarding() {
	r.t.Helper()
	before, err := r.Status(r.t.Context())
	r.check(err)
	r.check(lab.Await(r.t.Context(), "packets to be forwarded", func() (bool, error) {
		now, err := r.Status(r.t.Context())
		return now.Packets.Forwarded > before.Packets.Forwarded+10000, err
	}))
}

// operate makes the requests of a busy operator, for longer than many time slices.
func (r *rig) operate() error {
	for i := range 5 {
		r.get(r.metrics)
		_, err1 := r.Override(r.t.Context(), "web", "a", float64(2+i))
		_, err2 := r.Status(r.t.Context())
		if err := errors.Join(err1, err2, lab.Sleep(r.t.Context(), 50*time.Millisecond)); err != nil {
			return err
		}
	}
	return nil
}

// awaitSleeps waits for a spell of requests in which the lcore sleeps, or for one in which it does not.
func (r *rig) awaitSleeps(want bool) {
	r.t.Helper()
	r.check(lab.Await(r.t.Context(), fmt.Sprintf("a spell with sleeps: %t", want), func() (bool, error) {
		before := r.collections()
		n, err := lab.SleepsDuring(r.lcore, r.operate)
		return n > 0 == want && r.collections() == before, err
	}))
}

// end sends a signal, and returns the exit status.
func (r *rig) end(signal syscall.Signal) int {
	r.check(r.cmd.Process.Signal(signal))
	_ = r.cmd.Wait()
	return r.cmd.ProcessState.ExitCode()
}
