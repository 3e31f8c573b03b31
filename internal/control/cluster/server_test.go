package cluster

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/weir-lb/weir/internal/testenv"
)

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func await(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting until %s", what)
		}
	}
}

// A server is a nats-server process on loopback.
type server struct {
	tb       testing.TB
	dir, url string
	settings string
	process  *exec.Cmd
}

func newServer(tb testing.TB, settings string) *server {
	testenv.Commands(tb, "nats-server")
	s := &server{tb: tb, dir: tb.TempDir(), settings: settings}
	tb.Cleanup(s.stop)
	s.start()
	return s
}

// start keeps the port of an earlier run.
func (s *server) start() {
	port := "-1"
	if s.url != "" {
		port = s.url[strings.LastIndex(s.url, ":")+1:]
	}
	path := filepath.Join(s.dir, "nats.conf")
	text := fmt.Sprintf("host: 127.0.0.1\nport: %s\nports_file_dir: %q\njetstream {store_dir: %q}\n%s", port, s.dir, s.dir, s.settings)
	check(s.tb, os.WriteFile(path, []byte(text), 0o600))
	s.process = exec.Command("nats-server", "-c", path)
	s.process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(s.tb, s.process.Start())
	var ports struct{ NATS []string }
	await(s.tb, "nats-server listens", func() bool {
		text, err := os.ReadFile(filepath.Join(s.dir, fmt.Sprintf("nats-server_%d.ports", s.process.Process.Pid)))
		return err == nil && json.Unmarshal(text, &ports) == nil && len(ports.NATS) > 0
	})
	s.url = ports.NATS[0]
}

func (s *server) stop() {
	if s.process != nil {
		_ = s.process.Process.Kill()
		_ = s.process.Wait()
		s.process = nil
	}
}

func (s *server) loseData() { check(s.tb, os.RemoveAll(filepath.Join(s.dir, "jetstream"))) }

func (s *server) client() jetstream.JetStream {
	conn, err := nats.Connect(s.url, nats.NoReconnect())
	check(s.tb, err)
	s.tb.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	check(s.tb, err)
	return js
}
