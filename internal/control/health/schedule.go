package health

import (
	"container/heap"
	"context"
	"math"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/vipprobe"
	"github.com/weir-lb/weir/internal/ratelimit"
)

const (
	// maxProbes bounds the probes under way. It leaves room for 10,000 backends that all time out
	// at the default timings.
	maxProbes = 8192
	// initialSpacing is the time between the first probes of new checks.
	initialSpacing = 100 * time.Microsecond
	// shortestSleep lets one wake-up start several probes.
	shortestSleep = time.Millisecond
	// reportInterval is the least time between reports, because each makes the controller build a
	// snapshot.
	reportInterval = 20 * time.Millisecond
	// stallTime is how far past its timeout a probe can end and still count as a failure.
	stallTime = 250 * time.Millisecond
)

// A Router names the interface that probes of an address must leave through, or "" for the kernel's choice.
type Router func(netip.Addr) string

// A scheduler starts probes when they are due and counts their results, all on one goroutine.
type scheduler struct {
	route Router
	stack *vipprobe.Stack
	log   *zap.Logger
	probe func(context.Context, dialer, *backends.Check) error
	// agents makes it ask the backends' agents, in place of checking their health.
	agents bool

	config  *config.Config
	targets map[*backends.Check]*target
	// waiting holds the targets that have no probe in flight.
	waiting        queue
	running, limit int
	results        chan result
	// phase is the newest target's offset within its interval, from 0 to 1.
	phase    float64
	verdicts []backends.Verdict // not yet reported

	warnedLocal, warnedFull ratelimit.Warning
}

type result struct {
	target  *target
	failure error
}

// Run checks the controller's backends, through every reload, until ctx ends.
func Run(ctx context.Context, control *backends.Controller, route Router, stack *vipprobe.Stack, log *zap.Logger) {
	(&scheduler{route: route, stack: stack, log: log, probe: probe, limit: probeLimit()}).run(ctx, control)
}

// probeLimit leaves half of the file descriptors to the rest of weir.
func probeLimit() int {
	var files unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &files) != nil {
		return maxProbes
	}
	return int(min(files.Cur/2, maxProbes))
}

func (s *scheduler) run(ctx context.Context, control *backends.Controller) {
	s.results = make(chan result, s.limit) // so that no probe waits to end
	reports := make(chan []backends.Verdict)
	var reporter sync.WaitGroup
	reporter.Go(func() { s.report(control, reports) })
	defer reporter.Wait()
	defer close(reports)

	snapshot, timer := control.Snapshot(), time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		if snapshot.Config != s.config {
			s.reconfigure(snapshot, time.Now())
		}
		timer.Reset(s.startDue(ctx, time.Now()))
		send := reports
		if len(s.verdicts) == 0 {
			send = nil
		}
		select {
		case r := <-s.results:
			if s.running--; ctx.Err() == nil {
				s.handleResult(r, time.Now())
			}
		case send <- s.verdicts:
			s.verdicts = nil
		case <-snapshot.Superseded():
			snapshot = control.Snapshot()
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	for range s.running {
		<-s.results
	}
}

func (s *scheduler) report(control *backends.Controller, reports <-chan []backends.Verdict) {
	for verdicts := range reports {
		if err := control.Report(verdicts); err != nil {
			s.log.Error("cannot apply the results of health checks", zap.Error(err))
		}
		time.Sleep(reportInterval)
	}
}

// reconfigure switches to a new config's checks. Unchanged checks keep their counts and schedule.
func (s *scheduler) reconfigure(snapshot *backends.Snapshot, now time.Time) {
	old, added := s.targets, 0
	s.config, s.targets = snapshot.Config, make(map[*backends.Check]*target, len(old))
	for _, service := range snapshot.Services {
		for _, b := range service.Backends {
			if s.agents {
				b.Check, b.Health = b.Agent.Check, backends.Up // asking never fails, so there are no verdicts
			}
			if kept := old[b.Check]; kept != nil {
				s.targets[b.Check] = kept
				delete(old, b.Check)
			} else if b.Check != nil {
				s.add(b, now.Add(time.Duration(added)*initialSpacing))
				added++
			}
		}
	}
	for _, gone := range old {
		gone.removed = true
	}
	s.waiting = slices.DeleteFunc(s.waiting, func(w *target) bool { return w.removed })
	heap.Init(&s.waiting)
}

// add schedules a new target. Stepping the phase by the golden ratio spreads any number of them evenly.
func (s *scheduler) add(b backends.Backend, due time.Time) {
	_, s.phase = math.Modf(s.phase + math.Phi)
	added := &target{check: b.Check, health: b.Health, due: due, phaseShift: time.Duration((s.phase - 0.5) * float64(b.Check.Interval))}
	s.targets[b.Check], s.waiting = added, append(s.waiting, added)
}

// startDue starts the probes that are due, and returns how long to sleep if none ends.
func (s *scheduler) startDue(ctx context.Context, now time.Time) time.Duration {
	for len(s.waiting) > 0 && len(s.results) == 0 {
		if wait := s.waiting[0].due.Sub(now); wait > 0 {
			return max(wait, shortestSleep)
		}
		if s.running == s.limit {
			s.warn(&s.warnedFull, now, s.lateMessage(), zap.Int("under_way", s.running))
			break
		}
		next := heap.Pop(&s.waiting).(*target)
		s.running++
		go func() { s.results <- result{next, s.attempt(ctx, next.check)} }()
		// Let running probes go first. When CPU is short, checks then run late instead of timing out.
		runtime.Gosched()
	}
	return time.Hour
}

func (s *scheduler) lateMessage() string {
	if s.agents {
		return "agents are asked late, because too many do not answer; mend them, or allow more open files"
	}
	return "health checks are running late, because too many await an answer; shorten health.timeout, lengthen health.interval, or allow more open files"
}

// attempt runs one probe. A failure long after the timeout is not blamed on the backend, because weir may
// have been too busy to read the answer.
func (s *scheduler) attempt(ctx context.Context, c *backends.Check) error {
	start := time.Now()
	err := s.probe(ctx, dialer{device: s.route(c.Target.Addr()), stack: s.stack}, c)
	if err != nil && time.Since(start) > time.Duration(c.Timeout)+stallTime {
		return errStalled
	}
	return err
}

func (s *scheduler) handleResult(r result, now time.Time) {
	if r.target.removed {
		return
	}
	if r.failure != nil && isLocal(r.failure) {
		s.warn(&s.warnedLocal, now, "this host cannot run some health checks, so those backends' health stays as it is; check its load, its limits on open files, local ports and neighbours, and that weir has CAP_NET_RAW",
			zap.Error(r.failure))
	} else if verdict, changed := r.target.record(r.failure); changed {
		s.verdicts = append(s.verdicts, verdict)
	}
	r.target.advance(now)
	heap.Push(&s.waiting, r.target)
}

func (s *scheduler) warn(limit *ratelimit.Warning, now time.Time, message string, detail zap.Field) {
	if limit.Allow(now) {
		s.log.Warn(message, detail)
	}
}
