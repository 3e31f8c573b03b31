// Package metrics is weir's read-only HTTP listener: Prometheus metrics, liveness and readiness.
package metrics

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.uber.org/zap"
	"golang.org/x/net/netutil"

	"github.com/weir-lb/weir/internal/report"
)

const (
	maxScrapes     = 4
	maxConnections = 256
)

// Server owns the listener.
type Server struct {
	http     http.Server
	mux      *http.ServeMux
	listener net.Listener
	done     chan struct{}

	gatherer   *gatherer
	liveness   atomic.Pointer[func() error] // nil while weir starts or stops
	readiness  atomic.Pointer[func() error]
	forwarding atomic.Bool
}

// Listen answers on address at once: alive, but not ready until Serve.
func Listen(address string, log *zap.Logger) (*Server, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, listenError(address, err)
	}
	s := &Server{listener: listener, done: make(chan struct{}), gatherer: newGatherer()}
	s.mux = s.routes()
	s.http = http.Server{
		Handler: s.mux, ErrorLog: zap.NewStdLog(log), MaxHeaderBytes: 16 << 10,
		ReadTimeout: 5 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute,
	}
	go func() {
		defer close(s.done)
		_ = s.http.Serve(netutil.LimitListener(listener, maxConnections)) // retries what can be retried
	}()
	return s, nil
}

func listenError(address string, err error) error {
	fix := "choose an address of this host"
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		fix = "stop the program that has the port, which `ss -ltnp` names, or choose another"
	case errors.Is(err, syscall.EACCES):
		fix = "choose a port above 1023"
	}
	return fmt.Errorf("metrics.listen %q: %w; %s", address, err, fix)
}

// Serve makes the server ready until ctx ends. It takes metrics from source, and liveness from alive.
// Once stop has returned, source is not called again.
func (s *Server) Serve(ctx context.Context, source func() report.Status, alive func() error) (stop func()) {
	s.liveness.Store(&alive)
	s.gatherer.setSource(source)
	s.forwarding.Store(true)
	cancel := context.AfterFunc(ctx, func() { s.forwarding.Store(false) })
	return func() {
		cancel()
		s.forwarding.Store(false)
		s.liveness.Store(nil)
		s.gatherer.setSource(nil)
	}
}

// SetReadiness makes /readyz fail with the error of check, whenever that has one.
func (s *Server) SetReadiness(check func() error) { s.readiness.Store(&check) }

// Mux takes further read-only routes.
func (s *Server) Mux() *http.ServeMux { return s.mux }

// Observe adds the traffic so far to the totals. Call it before a reload, which may remove a
// backend's counters before the next scrape reads them.
func (s *Server) Observe() { _ = s.gatherer.observe(nil) }

// Close ends the listener and its connections.
func (s *Server) Close() error {
	err := s.http.Close()
	<-s.done
	return err
}

func (s *Server) routes() *http.ServeMux {
	scrape := promhttp.HandlerForTransactional(s.gatherer, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, r *http.Request) {
		if s.forwarding.Load() {
			scrape.ServeHTTP(w, r)
		} else {
			answer(w, errNotForwarding)
		}
	})
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { answer(w, s.alive()) })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { answer(w, s.Ready()) })
	return mux
}

// alive finds nothing wrong with a weir that is starting or stopping.
func (s *Server) alive() error {
	if check := s.liveness.Load(); check != nil {
		return (*check)()
	}
	return nil
}

// Ready is the answer of /readyz.
func (s *Server) Ready() error {
	if check := s.readiness.Load(); check != nil {
		if err := (*check)(); err != nil {
			return err
		}
	}
	if !s.forwarding.Load() {
		return errNotForwarding
	}
	return s.alive()
}

func answer(w http.ResponseWriter, problem error) {
	if problem != nil {
		http.Error(w, problem.Error(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}
