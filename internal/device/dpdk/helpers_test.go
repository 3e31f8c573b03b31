package dpdk

import (
	"bytes"
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
)

const childKey = "WEIR_DPDK_TEST"

// inSubprocess runs body in a process of its own, since DPDK starts only once in each.
func inSubprocess(t *testing.T, attr *syscall.SysProcAttr, body func()) {
	t.Helper()
	if os.Getenv(childKey) != "" {
		body()
		return
	}
	cmd := exec.CommandContext(t.Context(), "/proc/self/exe", "-test.timeout=1m", "-test.run=^"+strings.ReplaceAll(t.Name(), "/", "$/^")+"$")
	cmd.Env = append(os.Environ(), childKey+"=1", "GORACE=atexit_sleep_ms=0")
	cmd.SysProcAttr = attr
	out, err := cmd.CombinedOutput()
	// Anything but the verdict was printed by DPDK.
	if verdict, _, _ := strings.Cut(string(out), "coverage:"); err != nil || verdict != "PASS\n" {
		t.Fatalf("%v\n%s", err, out)
	}
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func vdev(args string) []config.Port { return []config.Port{{Name: "p", Vdev: args}} }

// start starts DPDK and makes the test its lcore 0.
func start(tb testing.TB, o Options) *Runtime {
	tb.Helper()
	r, err := Start(o)
	must(tb, err)
	leave, err := r.Enter(0)
	must(tb, err)
	tb.Cleanup(func() {
		leave()
		must(tb, r.Close())
	})
	return r
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v, want one with %q", err, part)
		}
	}
}

// frame is a broadcast with the EtherType for experiments, unlike any other of the same size.
func frame(serial, size int) []byte {
	f := bytes.Repeat([]byte{byte(serial)}, size)
	copy(f, "\xff\xff\xff\xff\xff\xff\x02\x00\x00\x00\x00\x01\x88\xb5")
	binary.BigEndian.PutUint32(f[14:], uint32(serial))
	return f
}

func fill(t *testing.T, q nic.Queue, f []byte) *nic.Mbuf {
	t.Helper()
	m := q.Alloc()
	if m == nil {
		t.Fatal("no mbuf left")
	}
	m.SetFrame(nic.Headroom, len(f))
	copy(m.Bytes(), f)
	return m
}

func capturedAt(i int) time.Time { return time.Unix(1_700_000_000+int64(i), int64(i)*1000) }

func writeCapture(t *testing.T, frames [][]byte) string {
	t.Helper()
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	must(t, w.WriteFileHeader(1<<16, layers.LinkTypeEthernet))
	for i, f := range frames {
		must(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: capturedAt(i), CaptureLength: len(f), Length: len(f)}, f))
	}
	path := filepath.Join(t.TempDir(), "in.pcap")
	must(t, os.WriteFile(path, file.Bytes(), 0o600))
	return path
}
