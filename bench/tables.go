package main

// The experiments without I/O.

import (
	"context"
	"fmt"
	"strconv"

	"github.com/weir-lb/weir/internal/packet/simd"
)

const million = 1_000_000

// A load is the workload of a dataplane worker.
type load struct {
	flows, backends int
	// options are further ones of BenchmarkWorker's, as in "-ipv6 -forward=gre".
	options string
}

var usual = load{flows: million, backends: 100}

// dataplane starts a worker with an lcore on the timed CPU, and one on each of more.
func (s *session) dataplane(ctx context.Context, l load, more ...int) *worker {
	return startWorker(ctx, tools+"dataplane.test", "-test.run=^$", "-test.bench=^BenchmarkWorker$", "-test.benchtime=1x",
		fmt.Sprintf("-worker=-cpus=%s -flows=%d -backends=%d %s", cpuList(append([]int{s.cpu}, more...)), l.flows, l.backends, l.options))
}

// fresh returns a probe that starts a new worker for each sample.
func (s *session) fresh(ctx context.Context, request string) probe {
	return probe{request, func() (float64, error) {
		w := s.dataplane(ctx, usual)
		defer w.stop()
		return w.ask(request, workerAnswer)
	}}
}

func (s *session) baseline(ctx context.Context, name string, keys int) *worker {
	return startWorker(ctx, tools+name, strconv.Itoa(s.cpu), strconv.Itoa(keys))
}

func (s *session) pipeline(ctx context.Context) error {
	if err := s.pipelineAt(ctx, million); err != nil {
		return err
	}
	return s.pipelineAt(ctx, 8*million)
}

func (s *session) pipelineAt(ctx context.Context, flows int) error {
	ipv4, ipv6 := s.dataplane(ctx, load{flows, 100, ""}), s.dataplane(ctx, load{flows, 100, "-ipv6"})
	defer ipv4.stop()
	defer ipv6.stop()
	size := short(flows)
	return s.alternate(s.repeats, ipv4.probe("ipv4 "+size, "established"), ipv6.probe("ipv6 "+size, "established"))
}

func (s *session) traffic(ctx context.Context) error {
	uniform, skewed := s.dataplane(ctx, usual), s.dataplane(ctx, load{million, 100, "-zipf=1.01"})
	mixed := s.dataplane(ctx, load{million, 100, "-mixed -services=64"})
	defer uniform.stop()
	defer skewed.stop()
	defer mixed.stop()
	return s.alternate(s.repeats, uniform.probe("uniform", "established"), skewed.probe("skewed", "established"), mixed.probe("mixed", "established"))
}

func (s *session) access(ctx context.Context) error {
	open, listed := s.dataplane(ctx, load{million, 100, "-scattered"}), s.dataplane(ctx, load{million, 100, "-scattered -denied=100000"})
	defer open.stop()
	defer listed.stop()
	return s.alternate(s.repeats, open.probe("no access list", "established"), listed.probe("access list", "established"))
}

func (s *session) curve(ctx context.Context) error {
	for _, flows := range curveSizes {
		weir, hash, efd := s.dataplane(ctx, load{flows, 100, ""}), s.baseline(ctx, "hash", flows), s.baseline(ctx, "efd", flows)
		err := s.alternate(s.repeats, hash.probe(curveSeries("rte_hash", flows), "lookup"),
			efd.probe(curveSeries("rte_efd", flows), "lookup"), weir.probe(curveSeries("weir", flows), "established"))
		weir.stop()
		hash.stop()
		efd.stop()
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *session) efd(ctx context.Context) error {
	theirs, level, cpu := s.baseline(ctx, "efd", million), simd.Active.String(), []int{s.cpu}
	defer theirs.stop()
	return s.alternate(s.repeats,
		theirs.probe("rte_efd insert", "insert"),
		goBenchmark(ctx, "efd insert", cpu, "efd.test", "BenchmarkFill/"+level, "2x", "ns/key"),
		theirs.probe("rte_efd lookup", "lookup"),
		goBenchmark(ctx, "efd lookup", cpu, "efd.test", "BenchmarkLookupBulk/keys=1000000/"+level, "300ms", "ns/key"))
}

func (s *session) hrw(ctx context.Context) error {
	weights := func(n string) probe {
		name := "BenchmarkPickBulk/nodes=100,weights=" + n + "/keys=64/" + simd.Active.String()
		return goBenchmark(ctx, "hrw "+n, []int{s.cpu}, "hrw.test", name, "300ms", "ns/key")
	}
	return s.alternate(s.repeats, weights("4"), weights("100"))
}

func (s *session) flood(ctx context.Context) error {
	calm, few, many := s.dataplane(ctx, usual), s.dataplane(ctx, usual), s.dataplane(ctx, load{million, 1000, ""})
	changed := s.dataplane(ctx, usual)
	defer changed.stop()
	defer calm.stop()
	defer few.stop()
	defer many.stop()
	return s.alternate(s.repeats, calm.probe("no flood", "established"), few.probe("flood 100", "flood"),
		changed.probe("flood after change", "flood-after-change"), many.probe("flood 1000", "flood"))
}

func (s *session) promotions(ctx context.Context) error {
	theirs := s.baseline(ctx, "efd", million)
	defer theirs.stop()
	return s.alternate(s.repeats, theirs.probe("rte_efd beside promotions", "insert"), s.fresh(ctx, "promotions"))
}

func (s *session) avx2(ctx context.Context) error {
	if simd.Active != simd.AVX512 {
		return nil
	}
	w := s.dataplane(ctx, usual)
	defer w.stop()
	return s.alternate(s.repeats, w.probe("avx512", "established"), w.probe("avx2", "avx2"))
}

func (s *session) memory(ctx context.Context) error {
	return s.alternate(1, goBenchmark(ctx, "memory read", s.cpus, "flows.test", "BenchmarkMemory", "1x", "read-B/flow"), s.fresh(ctx, "memory"))
}

func (s *session) weight(ctx context.Context) error {
	w := s.dataplane(ctx, load{million, 1000, ""})
	defer w.stop()
	return s.alternate(s.repeats, w.probe("weight", "weight"))
}

func (s *session) lcores(ctx context.Context) error {
	one, two := s.dataplane(ctx, usual), s.dataplane(ctx, usual, s.otherCore())
	defer one.stop()
	defer two.stop()
	return s.alternate(s.repeats, one.probe("one lcore", "established"), two.probe("two lcores", "lcores"))
}

func (s *session) restart(ctx context.Context) error {
	return s.alternate(min(s.repeats, 3), goBenchmark(ctx, "restart", s.cpus, "restart.test", "BenchmarkRestart", "1x", "ns/op"))
}
