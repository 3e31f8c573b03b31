package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strconv"
	"sync"
	"time"
)

const (
	capturePath = "/v1/capture"
	// DefaultSnap holds a tagged frame of the largest MTU.
	DefaultSnap = 9234
	// MaxSnap is the most that a capture can keep of a frame.
	MaxSnap = 65535
)

// ErrBadCapture marks an error of Daemon.Capture as the request's fault.
var ErrBadCapture = errors.New("bad capture")

// A CaptureRequest says which packets to capture.
type CaptureRequest struct {
	Filter    string
	OnlyDrops bool
	// Count is 0 for no limit.
	Count uint64
	Snap  int
}

type capturer interface {
	// Capture writes pcapng until ctx ends. It writes nothing if it cannot start.
	Capture(ctx context.Context, r CaptureRequest, w io.Writer) error
}

func routeCapture(mux *http.ServeMux, d capturer) {
	// A capture never ends by itself, so it would hold up the server's shutdown.
	serving, stop := context.WithCancel(context.Background())
	var watch sync.Once
	mux.HandleFunc("GET "+capturePath, func(w http.ResponseWriter, r *http.Request) {
		if server, ok := r.Context().Value(http.ServerContextKey).(*http.Server); ok {
			watch.Do(func() { server.RegisterOnShutdown(stop) })
		}
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(serving, cancel)()

		out := &flushWriter{to: w}
		request, err := parseCapture(r.URL.RawQuery)
		if err == nil {
			err = d.Capture(ctx, request, out)
		}
		switch {
		case err == nil || out.began: // once output has begun, an error means that the client has gone
		case errors.Is(err, ErrBadCapture):
			fail(w, http.StatusBadRequest, err.Error())
		default:
			fail(w, http.StatusConflict, err.Error())
		}
	})
}

func parseCapture(rawQuery string) (CaptureRequest, error) {
	r := CaptureRequest{Snap: DefaultSnap}
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return r, fmt.Errorf("%w: %w", ErrBadCapture, err)
	}
	for key := range query {
		value, want := query.Get(key), ""
		switch key {
		case "filter":
			r.Filter = value
		case "drops":
			if r.OnlyDrops, err = strconv.ParseBool(value); err != nil {
				want = "true or false"
			}
		case "count":
			if r.Count, err = strconv.ParseUint(value, 10, 64); err != nil {
				want = "a whole number"
			}
		case "snaplen":
			if r.Snap, err = strconv.Atoi(value); err != nil || r.Snap < 1 || r.Snap > MaxSnap {
				want = fmt.Sprintf("1 to %d", MaxSnap)
			}
		default:
			want = "only filter, drops, count and snaplen"
		}
		if want != "" {
			return r, fmt.Errorf("%w: %q is %q; want %s", ErrBadCapture, key, value, want)
		}
	}
	return r, nil
}

// A flushWriter sends each write at once.
type flushWriter struct {
	to    http.ResponseWriter
	began bool
}

func (s *flushWriter) Write(b []byte) (int, error) {
	if !s.began {
		s.began = true
		s.to.Header().Set("Content-Type", "application/x-pcapng")
	}
	n, err := s.to.Write(b)
	if err != nil {
		return n, err
	}
	return n, http.NewResponseController(s.to).Flush()
}

// Capture gives read a pcapng stream, once weir has accepted the request. When ctx ends,
// weir sends what it has collected and then ends the stream.
func (c *Client) Capture(ctx context.Context, r CaptureRequest, read func(io.Reader) error) error {
	query := url.Values{
		"filter": {r.Filter}, "drops": {strconv.FormatBool(r.OnlyDrops)},
		"count": {strconv.FormatUint(r.Count, 10)}, "snaplen": {strconv.Itoa(r.Snap)},
	}
	calling, hangUp := context.WithCancelCause(context.WithoutCancel(ctx))
	defer hangUp(nil)
	timeout := time.AfterFunc(callTimeout, func() { hangUp(context.DeadlineExceeded) })
	defer timeout.Stop()
	var conn net.Conn
	trace := &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) { conn = got.Conn }}
	answer, err := c.open(httptrace.WithClientTrace(calling, trace), http.MethodGet, capturePath+"?"+query.Encode(), nil)
	if err != nil {
		return err
	}
	defer answer.Close()
	timeout.Stop()
	defer context.AfterFunc(ctx, func() {
		timeout.Reset(callTimeout)
		if socket, ok := conn.(*net.UnixConn); ok {
			_ = socket.CloseWrite() // fails only when the stream has ended anyway
		}
	})()
	return read(answer)
}
