package test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

// startCapture returns once the capture runs.
func (s *site) startCapture(args ...string) *lab.Process {
	s.t.Helper()
	p := must(s.Start(s.Balancer, plainBinary(s.t), append([]string{"capture", "--socket", s.weir.Socket}, args...)...))(s.t)
	check(s.t, lab.Await(s.t.Context(), "the capture", func() (bool, error) { return p.Log() != "", nil }))
	return p
}

func (s *site) wantCaptureEnd(p *lab.Process, texts ...string) {
	s.t.Helper()
	code := must(p.Wait(s.t.Context()))(s.t)
	for _, text := range texts {
		if code != 0 || !strings.Contains(p.Log(), text) {
			s.t.Fatalf("want %q; the capture exited with %d:\n%s", text, code, p.Log())
		}
	}
}

// readWith gives a program the file on standard input, which no confinement of the program forbids.
func readWith(t *testing.T, path, program string, args ...string) []string {
	t.Helper()
	cmd := exec.Command(program, append(args, "-n", "-r", "-")...)
	cmd.Stdin = bytes.NewReader(must(os.ReadFile(path))(t))
	return strings.Split(strings.TrimSpace(string(must(cmd.Output())(t))), "\n")
}

func TestLiveCapture(t *testing.T) {
	t.Parallel()
	testenv.Commands(t, "tshark", "tcpdump")
	const syns, flows = "tcp[tcpflags] = tcp-syn", 20
	s := newSite(t)
	s.start(s.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4) + "  - {name: shut, vip: \"2001:db8:f::1\", port: 80, backends: [{address: \"2001:db8::11\", weight: 0}]}\n")
	path := writeFile(t, "old.pcapng", "precious")

	weir(t, "capture", "--socket", s.weir.Socket, "-w", path, "tcp", "and").failed(t, 1, "syntax error")
	weir(t, "capture", "--socket", s.weir.Socket, "-w", "-", "--json").failed(t, 2, "standard output")
	if text := string(must(os.ReadFile(path))(t)); text != "precious" {
		t.Fatalf("a bad filter left %q", text)
	}

	p := s.startCapture("-w", path, syns)
	weir(t, "capture", "--socket", s.weir.Socket).failed(t, 1, "another capture")
	placement := must(s.Client.Sample(t.Context(), lab.VIP4, flows))(t)
	check(t, p.Signal(syscall.SIGINT))
	s.wantCaptureEnd(p, "packets captured, 0 lost")
	if mode := must(os.Stat(path))(t).Mode(); mode != 0o600 {
		t.Errorf("the file's mode is %v", mode)
	}
	comments := readWith(t, path, "tshark", "-T", "fields", "-e", "tcp.srcport", "-e", "frame.comment")
	for i, backend := range placement {
		if want := fmt.Sprintf("%d\tforwarded to web/%s", 10000+i, backend); !slices.Contains(comments, want) {
			t.Errorf("no %q in %q", want, comments)
		}
	}
	if lines := readWith(t, path, "tcpdump", syns); len(lines) != len(comments) {
		t.Errorf("tshark reads %d packets, and tcpdump these SYNs: %q", len(comments), lines)
	}

	p = s.startCapture("--drops", "-c", "1", "port 80")
	must(s.Client.Sample(t.Context(), lab.VIP4, 1))(t)
	soon, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
	defer cancel()
	if _, err := s.Client.Sample(soon, lab.VIP6, 1); err == nil {
		t.Error("a drained service answered")
	}
	s.wantCaptureEnd(p, "> [2001:db8:f::1]:80 [S]", "dropped: no_backend", "1 packet captured")

	check(t, s.startCapture().Kill())
	check(t, lab.Await(t.Context(), "weir to notice", func() (bool, error) { return strings.Count(s.weir.Log(), "capture ended") == 3, nil }))

	path = filepath.Join(t.TempDir(), "new.pcapng")
	p = s.startCapture("-w", path, "--json", syns)
	must(s.Client.Sample(t.Context(), lab.VIP4, 1))(t)
	check(t, s.weir.Stop())
	s.wantCaptureEnd(p, `"destination":"198.51.100.1:80"`, "weir has stopped")
	if lines := readWith(t, path, "tcpdump"); !strings.Contains(lines[0], "Flags [S]") {
		t.Errorf("tcpdump reads %q", lines)
	}
}
