package health

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
)

func TestThousandsOfAgentsMakeFewSnapshotsAndLogLines(t *testing.T) {
	const n = 2000
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			fmt.Fprintln(conn, "drain nonsense")
			conn.Close()
		}
	}()
	s := config.Service{Name: "web", Agent: config.Agent{Port: uint16(l.Addr().(*net.TCPAddr).Port), Interval: config.Duration(5 * time.Second)}}
	for i := range n {
		s.Backends = append(s.Backends, config.Backend{Name: fmt.Sprint(i), Address: netip.MustParseAddr("127.0.0.1"), Weight: 1})
	}
	core, logs := observer.New(zap.InfoLevel)
	control, err := backends.Start(&config.Config{Services: []config.Service{s}}, backends.Options{Dataplane: noDataplane{}, Checked: true, Log: zap.New(core)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(control.Stop)
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	began := time.Now()
	running.Go(func() { AskAgents(t.Context(), control, func(netip.Addr) string { return "" }, zap.New(core)) })

	AwaitFirstResults(t.Context(), control)
	snapshot, reports := control.Snapshot(), int(time.Since(began)/replyInterval)
	if slices.ContainsFunc(snapshot.Services[0].Backends, func(b backends.Backend) bool {
		return b.State != backends.Draining && !strings.Contains(b.Agent.Problem, "no answer")
	}) {
		t.Error("the wait for first results ended before every agent's drain")
	}
	if int(snapshot.Version) > 1+2*reports || logs.Len() > 25*reports {
		t.Errorf("%d snapshots and %d log lines in the time of %d reports", snapshot.Version, logs.Len(), reports)
	}
}
