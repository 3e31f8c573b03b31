package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/weir-lb/weir/test/lab"
)

const (
	kernelRoutes = 1_000_000
	churnBatch   = 5000
)

var (
	residentKiB = regexp.MustCompile(`VmRSS:\s+(\d+)`)
	userTicks   = regexp.MustCompile(`\)(?: \S+){11} (\d+)`)
	systemTicks = regexp.MustCompile(`\)(?: \S+){12} (\d+)`)
)

// usage returns a process's resident MiB and its seconds of CPU time.
func usage(pid int) (memory, cpu float64, err error) {
	status, statusErr := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	stat, statErr := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	resident, residentErr := find(string(status), residentKiB)
	user, userErr := find(string(stat), userTicks)
	system, systemErr := find(string(stat), systemTicks)
	return resident / 1024, (user + system) / 100, errors.Join(statusErr, statErr, residentErr, userErr, systemErr)
}

func (s *session) routes(ctx context.Context) error {
	l, err := lab.New(lab.Options{Backends: []string{"a", "b"}})
	if err != nil {
		return err
	}
	defer l.Close()
	weir, err := l.StartWeir(ctx, l.Balancer, weirBinary, s.labConfig(l, "sleep"))
	if err != nil {
		return err
	}
	before, _, err := usage(weir.PID())
	// The memory of `ip` grows with each command, so it gets them in batches.
	for batch := range slices.Chunk(lab.ManyRoutes("add", kernelRoutes, l.Client.IPv6), churnBatch) {
		if err := errors.Join(err, ctx.Err(), l.Balancer.IP(batch...)); err != nil {
			return err
		}
	}
	churning, stop := context.WithCancel(ctx)
	churned := make(chan error)
	go func() { churned <- churn(churning, l) }()
	var macs int
	err = s.alternate(s.repeats,
		probe{"routes mac", func() (float64, error) {
			macs++
			return secondsToNewMAC(ctx, l, weir, fmt.Sprintf("02:00:00:00:01:%02x", macs%256))
		}},
		probe{"routes cpu", func() (float64, error) {
			const span = 4 * time.Second
			_, from, fromErr := usage(weir.PID())
			slept := lab.Sleep(ctx, span)
			_, to, toErr := usage(weir.PID())
			return 100 * (to - from) / span.Seconds(), errors.Join(fromErr, slept, toErr)
		}},
		probe{"routes memory", func() (float64, error) {
			now, _, err := usage(weir.PID())
			return now - before, err
		}})
	stop()
	return errors.Join(err, <-churned)
}

// churn deletes and adds routes as fast as `ip` can, until ctx ends.
func churn(ctx context.Context, l *lab.Lab) (err error) {
	commands := append(lab.ManyRoutes("del", churnBatch, l.Client.IPv6), lab.ManyRoutes("add", churnBatch, l.Client.IPv6)...)
	for err == nil && ctx.Err() == nil {
		err = l.Balancer.IP(commands...)
	}
	return err
}

func secondsToNewMAC(ctx context.Context, l *lab.Lab, weir *lab.Weir, mac string) (float64, error) {
	began := time.Now()
	if err := l.Backends[0].IP("link set " + lab.Interface + " address " + mac); err != nil {
		return 0, err
	}
	err := lab.Await(ctx, "the new MAC", func() (bool, error) { return strings.Contains(weir.Log(), mac), nil })
	return time.Since(began).Seconds(), err
}
