// Package admin is how commands talk to a running weir: JSON over HTTP on a Unix socket.
package admin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// shutdownGrace is how long Close waits for requests in progress.
const shutdownGrace = time.Second

// Server owns the admin socket.
type Server struct {
	http   http.Server
	routes atomic.Pointer[http.ServeMux]
	close  func() error
}

// Listen claims the socket at path, making its folder if need be. Until Serve, requests are
// told that weir is starting. It returns ErrInUse if another weir has the path.
func Listen(path string) (*Server, error) {
	path, err := address(path)
	if err != nil {
		return nil, err
	}
	held, err := lock(path)
	if err != nil {
		return nil, listenError(path, err)
	}
	listener, err := bind(path)
	if err != nil {
		return nil, listenError(path, errors.Join(err, held.Close()))
	}
	return start(listener, held), nil
}

func listenError(path string, err error) error {
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; run as root, or put admin.socket in a folder that you can write to", err)
	}
	return fmt.Errorf("admin socket %q: %w", path, err)
}

func start(listener net.Listener, held *os.File) *Server {
	s := new(Server)
	s.http.Handler = http.HandlerFunc(s.handle)
	s.http.ReadHeaderTimeout = 10 * time.Second
	s.http.IdleTimeout = time.Minute
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = s.http.Serve(listener) // retries what can be retried; closing the listener removes the socket
	}()
	s.close = sync.OnceValue(func() error {
		err := s.shutdown()
		<-done // the socket must be gone before a successor can take the lock
		return errors.Join(err, held.Close())
	})
	return s
}

// Serve starts answering requests from d, and returns at once.
func (s *Server) Serve(d Daemon) { s.routes.Store(routes(d)) }

func (s *Server) handle(w http.ResponseWriter, r *http.Request) {
	if mux := s.routes.Load(); mux != nil {
		mux.ServeHTTP(w, r)
		return
	}
	fail(w, http.StatusServiceUnavailable, "weir is starting; try again in a moment")
}

func (s *Server) shutdown() error {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	if s.http.Shutdown(ctx) == nil {
		return nil
	}
	return s.http.Close()
}

// Close lets requests in progress finish, for a second at most, and removes the socket.
func (s *Server) Close() error { return s.close() }
