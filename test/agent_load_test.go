package test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weir-lb/weir/test/lab"
)

const (
	workers     = 8
	requestRate = 200 // a second
)

// A workServer has a few workers, and each request for work occupies one for its cost.
type workServer struct {
	name  string
	cost  time.Duration
	slots chan struct{}
	busy  atomic.Int64 // nanoseconds

	mu       sync.Mutex
	asked    time.Time
	busyThen int64
	load     float64
}

func (w *workServer) ServeHTTP(out http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/work" {
		w.slots <- struct{}{}
		time.Sleep(w.cost)
		w.busy.Add(int64(w.cost))
		<-w.slots
	}
	_, _ = io.WriteString(out, w.name)
}

// answer reports the requests a second that the server could still take, at 4 to the percent.
func (w *workServer) answer(conn net.Conn) {
	w.mu.Lock()
	defer w.mu.Unlock()
	busy := w.busy.Load()
	w.load += (float64(busy-w.busyThen)/float64(time.Since(w.asked))/workers - w.load) / 4
	w.asked, w.busyThen = time.Now(), busy
	fmt.Fprintf(conn, "%.0f%%\n", max(1, (1-w.load)*workers/w.cost.Seconds()/4))
}

// offerWork makes n requests at a steady rate, each on a new connection, and returns each server's load.
func (s *site) offerWork(vip netip.AddrPort, servers []*workServer, n int) (loads []float64) {
	s.t.Helper()
	for _, w := range servers {
		loads = append(loads, -float64(w.busy.Load()))
	}
	var requests sync.WaitGroup
	began := time.Now()
	for i := range n {
		time.Sleep(time.Until(began.Add(time.Duration(i) * time.Second / requestRate)))
		requests.Go(func() {
			if err := s.requestWork(vip); err != nil {
				s.t.Errorf("a request failed: %v", err)
			}
		})
	}
	requests.Wait()
	for i, w := range servers {
		loads[i] = 100 * (loads[i] + float64(w.busy.Load())) / float64(time.Since(began)) / workers
	}
	return loads
}

func (s *site) requestWork(vip netip.AddrPort) error {
	var conn net.Conn
	if err := s.Client.Do(func() (err error) {
		conn, err = net.DialTimeout("tcp", vip.String(), 20*time.Second)
		return err
	}); err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
	_, _ = io.WriteString(conn, "GET /work HTTP/1.0\r\n\r\n") // the read shows a failure
	answer, err := io.ReadAll(conn)
	if err == nil && !strings.HasPrefix(string(answer), "HTTP/1.0 200") {
		err = fmt.Errorf("the answer is %q", answer)
	}
	return err
}

func TestAgentsEvenTheLoadOfUnequalServers(t *testing.T) {
	t.Parallel()
	s, vip := newSite(t), netip.AddrPortFrom(lab.VIP4.Addr(), 8080)
	var servers []*workServer
	for i, b := range s.Backends[:3] {
		w := &workServer{name: b.Name, cost: 20 * time.Millisecond << i, slots: make(chan struct{}, workers), asked: time.Now()}
		go http.Serve(s.listen(b, vip.String()), w) //nolint:errcheck // it returns when the test ends
		s.serveAgent(b, w.answer)
		servers = append(servers, w)
	}
	config := s.Config(lab.Weights{"a": 1, "b": 1, "c": 1}, vip)
	s.start(config)
	held := s.hold(vip)
	without := s.offerWork(vip, servers, 3*requestRate)

	check(t, s.weir.Reload(t.Context(), strings.Replace(config, "backends:", "agent: {port: 5555, interval: 500ms}\n    backends:", 1)))
	s.offerWork(vip, servers, 2*requestRate)
	with := s.offerWork(vip, servers, 5*requestRate)
	s.checkHeld("while the weights followed the load", held)
	t.Logf("percent of workers busy: %.0f without agents, %.0f with; none of %d held connections broke", without, with, heldFlows)
	if slices.Max(without) < 2.5*slices.Min(without) || slices.Max(with) > 1.8*slices.Min(with) {
		t.Error("the agents did not even the load")
	}
}
