package dpdk

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/packet/nic"
)

func TestCapturePassesThroughWithoutRoot(t *testing.T) {
	var nobody *syscall.SysProcAttr
	if os.Geteuid() == 0 {
		nobody = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	}
	inSubprocess(t, nobody, func() {
		frames := [][]byte{frame(0, MaxFrame)}
		for i := 1; i < 1000; i++ {
			frames = append(frames, frame(i, 60+i*9))
		}
		in, scratch := writeCapture(t, frames), t.TempDir()
		t.Chdir(filepath.Dir(in)) // DPDK 24.11 takes only 128 bytes of arguments
		in, out := filepath.Base(in), "out.pcap"
		t.Setenv("TMPDIR", scratch)
		t.Setenv("XDG_RUNTIME_DIR", scratch)
		r := start(t, Options{Ports: vdev("net_pcap0,rx_pcap=" + in + ",tx_pcap=" + out), MaxFrame: MaxFrame, NoHuge: true})
		q, seen := r.Queues(0)[0], 0
		for burst, _ := q.Exchange(nil, nil, true); len(burst) > 0; burst, _ = q.Exchange(burst, nil, true) {
			for _, m := range burst {
				if !bytes.Equal(m.Bytes(), frames[seen]) || !r.Timestamp(m).Equal(capturedAt(seen)) {
					t.Fatalf("frame %d has %d bytes and time %v", seen, m.DataLen, r.Timestamp(m))
				}
				seen++
			}
		}
		must(t, r.Close())
		if written := readCapture(t, out); !slices.EqualFunc(written, frames, bytes.Equal) {
			t.Errorf("the %d frames written differ from the %d read", len(written), len(frames))
		}
		if left, _ := os.ReadDir(scratch); len(left) > 0 || r.MbufsInUse() != 0 {
			t.Errorf("left behind files %v and %d mbufs", left, r.MbufsInUse())
		}
	})
}

func readCapture(t *testing.T, path string) (frames [][]byte) {
	file, err := os.ReadFile(path)
	must(t, err)
	r, err := pcapgo.NewReader(bytes.NewReader(file))
	must(t, err)
	for {
		f, _, err := r.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return frames
		}
		must(t, err)
		frames = append(frames, f)
	}
}

func TestLoopedCaptureLargerThanAPool(t *testing.T) {
	inSubprocess(t, nil, func() {
		frames := make([][]byte, 3*maxMbufs)
		for i := range frames {
			frames[i] = frame(i, 60)
		}
		q := start(t, Options{Ports: vdev("net_pcap0,infinite_rx=1,rx_pcap=" + writeCapture(t, frames))}).Queues(0)[0]
		var burst []*nic.Mbuf
		for seen := 0; seen < 2*len(frames); seen += nic.Burst {
			burst, _ = q.Exchange(burst, nil, true)
			if len(burst) != nic.Burst || !bytes.Equal(burst[0].Bytes(), frames[seen%len(frames)]) {
				t.Fatalf("wrong burst of %d after %d frames", len(burst), seen)
			}
		}
		if n := testing.AllocsPerRun(100, func() { burst, _ = q.Exchange(burst[:8], burst[8:], true) }); n != 0 {
			t.Errorf("Exchange allocates %v times", n)
		}
	})
}

func TestFullDeviceAndEmptyPoolLoseNoMbuf(t *testing.T) {
	inSubprocess(t, nil, func() {
		r := start(t, Options{Ports: vdev("net_ring0")})
		q := r.Queues(0)[0]
		var all []*nic.Mbuf
		for m := q.Alloc(); m != nil; m = q.Alloc() {
			m.SetFrame(nic.Headroom, 60)
			copy(m.Bytes(), frame(len(all), 60))
			all = append(all, m)
		}
		if len(all) != maxMbufs || r.MbufsInUse() != len(all) {
			t.Fatalf("allocated %d mbufs, and %d are in use", len(all), r.MbufsInUse())
		}
		const sending = 2500 // more than the ring holds
		burst, unsent := q.Exchange(all[:sending], all[sending:], false)
		if len(burst) != 0 || unsent == 0 || r.MbufsInUse() != sending-unsent {
			t.Fatalf("received %d, left %d unsent, %d in use", len(burst), unsent, r.MbufsInUse())
		}
		seen := 0
		for burst, _ = q.Exchange(nil, nil, true); len(burst) > 0; burst, _ = q.Exchange(nil, burst, true) {
			for _, m := range burst {
				if !bytes.Equal(m.Bytes(), frame(seen, 60)) {
					t.Fatalf("frame %d is %x", seen, m.Bytes())
				}
				seen++
			}
		}
		if seen != sending-unsent || r.MbufsInUse() != 0 {
			t.Errorf("%d of %d came back, and %d mbufs are in use", seen, sending-unsent, r.MbufsInUse())
		}
	})
}

func TestOnlyAnLcoreIsPinned(t *testing.T) {
	inSubprocess(t, nil, func() {
		allowed, err := AllowedCPUs()
		must(t, err)
		last := allowed[len(allowed)-1:]
		r, err := Start(Options{Ports: vdev("net_ring0"), Lcores: last})
		must(t, err)
		leave, err := r.Enter(0)
		must(t, err)
		if now, _ := AllowedCPUs(); !slices.Equal(now, last) {
			t.Errorf("the lcore runs on %v, want %v", now, last)
		}
		leave()
		threads, err := os.ReadDir("/proc/self/task")
		must(t, err)
		ours, _ := os.ReadFile("/proc/self/comm")
		for _, thread := range threads {
			name, _ := os.ReadFile("/proc/self/task/" + thread.Name() + "/comm")
			id, _ := strconv.Atoi(thread.Name())
			var set unix.CPUSet
			if bytes.Equal(name, ours) && unix.SchedGetaffinity(id, &set) == nil && set.Count() != len(allowed) {
				t.Errorf("thread %d is left with %d of %d CPUs", id, set.Count(), len(allowed))
			}
		}
		_, err = Start(Options{})
		wantError(t, err, "once per process")
	})
}

func BenchmarkExchange(b *testing.B) {
	if started.Load() {
		b.Skip("DPDK starts once per process: use -count=1")
	}
	q := start(b, Options{Ports: vdev("net_null0")}).Queues(0)[0]
	var burst []*nic.Mbuf
	for b.Loop() {
		burst, _ = q.Exchange(burst, nil, true)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(burst)), "ns/packet")
}
