package admin

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

type fixed struct {
	Daemon
	status report.Status
}

func (f fixed) Status() report.Status { return f.status }

func socketPath(t *testing.T) string { return filepath.Join(t.TempDir(), "s") }

func listen(t *testing.T, path string) *Server {
	t.Helper()
	s, err := Listen(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want one with %q", err, text)
	}
}

func TestLifetime(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "folder", "s")
	client := NewClient(path)
	if _, err := client.Status(t.Context()); !errors.Is(err, ErrNotRunning) {
		t.Fatalf("before Listen: %v", err)
	}
	s := listen(t, path)
	_, err := client.Status(t.Context())
	wantError(t, err, "starting")

	s.Serve(fixed{status: report.Status{Packets: report.Packets{Received: 7}}})
	if _, err := Listen(path); !errors.Is(err, ErrInUse) {
		t.Fatalf("second Listen: %v", err)
	}
	if status, err := client.Status(t.Context()); err != nil || status.Packets.Received != 7 {
		t.Fatalf("got %+v, %v", status, err)
	}
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("the socket is still there: %v", err)
	}
	listen(t, path)
}

func TestModeIgnoresUmask(t *testing.T) {
	for _, mask := range []int{0, 0o077} {
		path := socketPath(t)
		old := syscall.Umask(mask)
		listen(t, path)
		syscall.Umask(old)
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o660 {
			t.Errorf("umask %o: %v, %v", mask, info, err)
		}
	}
}

func TestOnlyAStaleSocketIsReplaced(t *testing.T) {
	path := socketPath(t)
	other, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	_, err = Listen(path)
	wantError(t, err, "another program")

	other.SetUnlinkOnClose(false)
	other.Close()
	if _, err := NewClient(path).Status(t.Context()); !errors.Is(err, ErrNotRunning) {
		t.Fatalf("on a stale socket: %v", err)
	}
	listen(t, path)
}

func TestAFileIsKept(t *testing.T) {
	path := socketPath(t)
	if err := os.WriteFile(path, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Listen(path)
	wantError(t, err, "other than a socket")
	if text, _ := os.ReadFile(path); string(text) != "precious" {
		t.Errorf("the file now holds %q", text)
	}
}

func TestOddPaths(t *testing.T) {
	t.Chdir(t.TempDir())
	_, err := Listen(strings.Repeat("x", 108))
	wantError(t, err, "108 bytes")
	listen(t, "@name")
	if _, err := os.Stat("@name"); err != nil {
		t.Errorf("the socket is abstract: %v", err)
	}
}

func TestErrorsAreJSON(t *testing.T) {
	path := socketPath(t)
	listen(t, path).Serve(fixed{})
	for target, want := range map[string]int{statusPath: 405, "/v9/none": 404} {
		response, err := NewClient(path).http.Post("http://weir"+target, "", nil)
		if err != nil {
			t.Fatal(err)
		}
		var f errorBody
		err = json.NewDecoder(response.Body).Decode(&f)
		response.Body.Close()
		if err != nil || response.StatusCode != want || !strings.Contains(f.Error, http.MethodPost) {
			t.Errorf("%s: status %d, body %+v, %v", target, response.StatusCode, f, err)
		}
	}
}

func TestSilentServer(t *testing.T) {
	path := socketPath(t)
	silent, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	_, err = NewClient(path).Status(ctx)
	wantError(t, err, "no answer")
}
