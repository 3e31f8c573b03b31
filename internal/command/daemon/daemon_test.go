package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/admin"
)

const configKey = "WEIR_DAEMON_TEST_CONFIG"

// Run takes over its process, so each test starts this binary again as the daemon.
func TestMain(m *testing.M) {
	path := os.Getenv(configKey)
	if path == "" {
		m.Run()
		return
	}
	if err := Run(context.Background(), Options{ConfigPath: path, Log: zap.NewExample()}); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
	os.Exit(0)
}

type child struct {
	*exec.Cmd
	t   *testing.T
	dir string
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newChild(t *testing.T) *child {
	dir, err := os.MkdirTemp("", "weir") // t.TempDir can be too long for a socket
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return &child{t: t, dir: dir}
}

func (p *child) file(name string) string { return filepath.Join(p.dir, name) }

// configure writes a config whose backend "lost" can never be resolved.
func (p *child) configure(vdev string, weight int, more string) {
	must(p.t, os.WriteFile(p.file("weir.yaml"), fmt.Appendf(nil, `
ports: [{vdev: %q, addresses: [192.0.2.2/24]}]
admin: {socket: %q}
services:
  - name: web
    vip: 198.51.100.1
    port: 80
    backends:
      - {name: a, address: 192.0.2.11, weight: %d, mac: "02:00:00:00:00:11"}
      - {name: lost, address: 192.0.2.12}
%s`, vdev, p.file("sock"), weight, more), 0o600))
}

func (p *child) start() {
	log, err := os.Create(p.file("log"))
	must(p.t, err)
	defer log.Close()
	ctx, cancel := context.WithTimeout(p.t.Context(), time.Minute)
	p.Cmd = exec.CommandContext(ctx, "/proc/self/exe")
	p.Env = append(os.Environ(), configKey+"="+p.file("weir.yaml"), "GORACE=atexit_sleep_ms=0")
	p.Stdout, p.Stderr = log, log
	p.t.Cleanup(func() {
		cancel()
		_ = p.Wait()
	})
	must(p.t, p.Start())
}

func (p *child) log() string {
	text, _ := os.ReadFile(p.file("log"))
	return string(text)
}

func (p *child) await(what string, done func() bool) {
	p.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("no %s; the log:\n%s", what, p.log())
		}
	}
}

func (p *child) awaitLog(text string) {
	p.t.Helper()
	p.await(text, func() bool { return strings.Contains(p.log(), text) })
}

func (p *child) awaitSocket() {
	p.await("socket", func() bool {
		_, err := os.Stat(p.file("sock"))
		return err == nil
	})
}

func (p *child) status() report.Status {
	status, err := admin.NewClient(p.file("sock")).Status(p.t.Context())
	must(p.t, err)
	return status
}

func (p *child) signal(s syscall.Signal) { must(p.t, p.Process.Signal(s)) }

func (p *child) wantExit(code int) {
	p.t.Helper()
	if err := p.Wait(); p.ProcessState.ExitCode() != code {
		p.t.Errorf("want exit status %d, got %v; the log:\n%s", code, err, p.log())
	}
	if _, err := os.Stat(p.file("sock")); !errors.Is(err, fs.ErrNotExist) {
		p.t.Errorf("the socket is left: %v", err)
	}
}

func TestReload(t *testing.T) {
	p := newChild(t)
	p.configure("net_ring0", 1, "dpdk: {eal_args: [--no-huge]}")
	p.start()
	p.awaitLog(`"forwarding"`)
	p.awaitLog("without huge pages")
	p.awaitLog(`"addresses":["192.0.2.12"]`)
	for _, step := range []struct {
		more, logged string
		weight       float64
	}{
		{"flwos: {}", "flwos", 1},
		{"", "dpdk.eal_args needs a restart", 1},
		{"dpdk: {eal_args: [--no-huge]}", `"reloaded"`, 5},
	} {
		p.configure("net_ring0", 5, step.more)
		p.signal(syscall.SIGHUP)
		p.awaitLog(step.logged)
		if got := p.status().Services[0].Backends[0].Weight; got != step.weight {
			t.Errorf("after %s the weight is %g, want %g", step.logged, got, step.weight)
		}
	}
	p.signal(syscall.SIGINT)
	p.wantExit(0)
}

func TestSignalsDuringStartUp(t *testing.T) {
	p := newChild(t)
	p.configure("net_ring0", 1, "")
	p.start()
	p.awaitSocket()
	p.signal(syscall.SIGTERM)
	p.wantExit(0)

	p.start()
	p.awaitSocket()
	p.signal(syscall.SIGHUP)
	p.awaitLog(`"reloaded"`)
	p.signal(syscall.SIGTERM)
	p.wantExit(0)
}

func TestFailedStartReleasesTheSocket(t *testing.T) {
	p := newChild(t)
	p.configure("net_absent0", 1, "")
	p.start()
	p.wantExit(1)
	p.awaitLog(`port "net_absent0"`)
}

func TestTheLcoreHasTheLastCPUToItself(t *testing.T) {
	allowed, err := dpdk.AllowedCPUs()
	must(t, err)
	if len(allowed) < 2 {
		t.Skip("needs two CPUs")
	}
	p := newChild(t)
	p.configure("net_ring0", 1, "")
	p.start()
	p.awaitLog(`"forwarding"`)
	p.await("poll", func() bool { return p.status().Lcores[0].Polls > 0 })
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", p.Process.Pid))
	must(t, err)
	var sharing []int // how many CPUs each thread has that may use the last
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		var set unix.CPUSet
		if unix.SchedGetaffinity(id, &set) == nil && set.IsSet(allowed[len(allowed)-1]) {
			sharing = append(sharing, set.Count())
		}
	}
	if len(sharing) != 1 || sharing[0] != 1 {
		t.Errorf("threads on the last CPU have %v CPUs, want one thread with one", sharing)
	}
}
