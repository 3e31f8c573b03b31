package metrics

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/report"
)

func listen(tb testing.TB) *Server {
	tb.Helper()
	s, err := Listen("127.0.0.1:0", zap.NewNop())
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = s.Close() })
	return s
}

func alive() error { return nil }

func expect(t *testing.T, s *Server, method, path string, code int, text string) {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), method, "http://"+s.listener.Addr().String()+path, nil)
	response, err := new(http.Transport).RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if body, _ := io.ReadAll(response.Body); response.StatusCode != code || !strings.Contains(string(body), text) {
		t.Errorf("%s %s: got %d %.300q, want %d %q", method, path, response.StatusCode, body, code, text)
	}
}

// service has backends a, b and so on with these packet counts.
func service(name string, host byte, port string, packets ...uint64) report.Service {
	s := report.Service{Name: name, VIP: netip.AddrFrom4([4]byte{198, 51, 100, host}), Port: port}
	for i, n := range packets {
		s.Backends = append(s.Backends, report.Backend{Name: string(rune('a' + i)), Packets: n, Bytes: 100 * n})
	}
	return s
}

func TestRoutesThroughALife(t *testing.T) {
	s := listen(t)
	idle := func() {
		expect(t, s, "GET", "/healthz", 200, "ok")
		expect(t, s, "GET", "/readyz", 503, "starting or stopping")
		expect(t, s, "GET", "/metrics", 503, "starting or stopping")
	}
	idle()
	stop := s.Serve(t.Context(), func() report.Status {
		return report.Status{Services: []report.Service{service("\"} 1\nx\\\xff", 1, "80", 7)}}
	}, alive)
	expect(t, s, "GET", "/metrics", 200, `weir_service_packets_total{service="\"} 1\nx\\`+"\ufffd\"} 7\n")
	for _, path := range []string{"/metrics", "/healthz", "/readyz"} {
		expect(t, s, "HEAD", path, 200, "")
		expect(t, s, "POST", path, 405, "")
	}
	expect(t, s, "GET", "/v1/status", 404, "")
	expect(t, s, "GET", "/debug/pprof/", 404, "")
	stop()
	idle()
}

func TestAStalledLcoreIsNotAlive(t *testing.T) {
	s := listen(t)
	s.Serve(t.Context(), func() report.Status { return report.Status{} }, func() error { return errors.New("lcore 1 has stopped polling") })
	expect(t, s, "GET", "/healthz", 503, "lcore 1 has stopped")
	expect(t, s, "GET", "/readyz", 503, "lcore 1 has stopped")
}

// stuckReader is a client that takes no data until its context ends.
type stuckReader struct {
	*httptest.ResponseRecorder
	ctx     context.Context
	writing chan struct{}
}

func (r stuckReader) Write([]byte) (int, error) {
	select {
	case r.writing <- struct{}{}:
	case <-r.ctx.Done():
	}
	<-r.ctx.Done()
	return 0, io.ErrClosedPipe
}

func TestSlowScrapesAreBoundedAndHoldUpNothing(t *testing.T) {
	s := listen(t)
	stop := s.Serve(t.Context(), func() report.Status { return report.Status{} }, alive)
	for range maxScrapes {
		reader := stuckReader{httptest.NewRecorder(), t.Context(), make(chan struct{})}
		go s.http.Handler.ServeHTTP(reader, httptest.NewRequest("GET", "/metrics", nil))
		<-reader.writing
	}
	expect(t, s, "GET", "/metrics", 503, "concurrent")
	expect(t, s, "GET", "/readyz", 200, "ok")
	stop()
}

func TestTotalsOnlyGrow(t *testing.T) {
	type services = []report.Service
	l, now := newAccumulator(), time.Now()
	withUDP := func(s report.Service) report.Service {
		s.Protocol += ",udp"
		return s
	}
	for _, step := range []struct {
		what     string
		services services
		b, web   uint64
	}{
		{"start", services{service("web", 1, "80", 10, 20)}, 20, 30},
		{"b removed", services{service("web", 1, "80", 11)}, 20, 31},
		{"b back", services{service("web", 1, "80", 11, 25)}, 45, 56},
		{"b replaced unseen", services{service("web", 1, "80", 11, 2)}, 47, 58},
		{"new VIP", services{service("web", 2, "80", 12, 3)}, 50, 73},
		{"wider ports", services{service("web", 2, "80-81", 12, 4)}, 51, 74},
		{"renamed", services{service("www", 2, "80-81", 12, 9)}, 51, 74},
		{"named back", services{service("web", 2, "80-81", 12, 10), service("api", 2, "90", 500, 500)}, 52, 75},
		{"names swapped", services{service("api", 2, "80-81", 12, 10), service("web", 2, "90", 500, 501)}, 53, 76},
		{"a second protocol", services{withUDP(service("web", 2, "90", 500, 502))}, 54, 77},
	} {
		l.update(step.services, now)
		b, web := l.totals[series{"web", "b"}].traffic, l.totals[series{service: "web"}].traffic
		if b != (traffic{step.b, 100 * step.b}) || web != (traffic{step.web, 100 * step.web}) {
			t.Fatalf("%s: b has %v and web %v, want %d and %d packets", step.what, b, web, step.b, step.web)
		}
	}
	if l.update(nil, now.Add(retention+time.Second)); len(l.totals)+len(l.readings) > 0 {
		t.Errorf("names are kept for ever: %v, %v", l.totals, l.readings)
	}
}

// BenchmarkScrape includes the copy of the backends that each status is.
func BenchmarkScrape(b *testing.B) {
	backends := make([]report.Backend, 1000)
	for i := range backends {
		backends[i] = report.Backend{Name: fmt.Sprint("backend-", i), Health: "up", Share: 0.001, Packets: 1e9}
	}
	s := listen(b)
	s.Serve(b.Context(), func() report.Status {
		return report.Status{Services: []report.Service{{Name: "web", Backends: append([]report.Backend(nil), backends...)}}}
	}, alive)
	request := httptest.NewRequest("GET", "/metrics", nil)
	request.Header.Set("Accept-Encoding", "gzip")
	scrape := func() { s.http.Handler.ServeHTTP(&httptest.ResponseRecorder{}, request) }
	scrape()
	b.ReportAllocs()
	for b.Loop() {
		scrape()
	}
}
