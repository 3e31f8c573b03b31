package soak

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/weir-lb/weir/test/lab"
)

// memorySlack allows for Go's heap, which takes a few collections to reach its steady size.
const memorySlack = 12 << 20

type usage struct {
	// heap is the size at which the next collection is due: twice what the last one left.
	// resident leaves out the heap's pages, which follow the highest goal so far even when nothing leaks.
	mbufs, goroutines, files, resident, heap uint64
}

func (u usage) String() string {
	return fmt.Sprintf("%d mbufs, %d goroutines, %d open files, %.1f MiB resident beside the heap, a heap goal of %.1f MiB",
		u.mbufs, u.goroutines, u.files, float64(u.resident)/(1<<20), float64(u.heap)/(1<<20))
}

func (s *soak) usage() usage {
	client := http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, network, address string) (c net.Conn, err error) {
			err = s.Balancer.Do(func() (err error) {
				c, err = new(net.Dialer).DialContext(ctx, network, address)
				return err
			})
			return c, err
		},
	}}
	response, err := client.Get("http://" + metricsAddress + "/metrics")
	s.Check(err)
	defer response.Body.Close()
	parser := expfmt.NewTextParser(model.UTF8Validation)
	metrics, err := parser.TextToMetricFamilies(response.Body)
	s.Check(err)
	gauge := func(name string) uint64 {
		if metrics[name] == nil {
			s.t.Fatalf("the metrics have no %s", name)
		}
		return uint64(metrics[name].GetMetric()[0].GetGauge().GetValue())
	}
	heap := gauge("go_memstats_next_gc_bytes")
	if used := gauge("go_memstats_heap_alloc_bytes"); used > heap+memorySlack {
		s.t.Errorf("the collector is behind: the heap holds %d bytes, and its goal is %d", used, heap)
	}
	resident := gauge("process_resident_memory_bytes") + gauge("go_memstats_heap_released_bytes") - gauge("go_memstats_heap_sys_bytes")
	return usage{s.Status().Ports[0].BuffersInUse, gauge("go_goroutines"), gauge("process_open_fds"), resident, heap}
}

func (u usage) least(v usage) usage {
	return usage{min(u.mbufs, v.mbufs), min(u.goroutines, v.goroutines), min(u.files, v.files), min(u.resident, v.resident), min(u.heap, v.heap)}
}

// typicalUsage is the median of some readings, which packets and checks in flight make uneven.
func (s *soak) typicalUsage() usage {
	var mbufs, goroutines, files, resident, heap [11]uint64
	for i := range mbufs {
		u := s.usage()
		mbufs[i], goroutines[i], files[i], resident[i], heap[i] = u.mbufs, u.goroutines, u.files, u.resident, u.heap
		s.pause(20 * time.Millisecond)
	}
	return usage{median(mbufs[:]), median(goroutines[:]), median(files[:]), median(resident[:]), median(heap[:])}
}

func median(readings []uint64) uint64 {
	slices.Sort(readings)
	return readings[len(readings)/2]
}

// wantNoGrowth needs the same backends in the config as there were before, because each has its checks.
func (s *soak) wantNoGrowth(before usage) usage {
	after := s.typicalUsage()
	err := lab.Await(s.t.Context(), "usage to fall back", func() (bool, error) {
		after = after.least(s.usage())
		return after.mbufs <= before.mbufs && after.goroutines <= before.goroutines && after.files <= before.files &&
			after.resident <= before.resident+memorySlack && after.heap <= before.heap+memorySlack, nil
	})
	if err != nil {
		s.t.Errorf("a leak: from %v to %v", before, after)
	}
	return after
}

// welcomeVisitor puts every backend in the config.
func (s *soak) welcomeVisitor() {
	s.plan.noVisitor = false
	s.Check(s.Weir.Reload(s.t.Context(), s.config()))
	s.awaitHealth("up", visitor)
}
