package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// Keep other goroutines off the main thread: Go cannot discard it once it has changed namespace.
func init() { runtime.LockOSThread() }

// Host is a network namespace. It has no name in the file system, so it cannot clash
// with another lab's, and the kernel removes it however this process ends.
type Host struct {
	Name       string
	IPv4, IPv6 netip.Addr
	namespace  *os.File
}

func newHost(name string) (*Host, error) {
	h := &Host{Name: name}
	err := onSpareThread(func() (err error) {
		if err = unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("make a network namespace (needs root): %w", err)
		}
		h.namespace, err = os.Open(threadNamespace)
		return err
	})
	return h, err
}

// onSpareThread runs f on a thread that ends with it.
func onSpareThread(f func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		done <- f()
	}()
	return <-done
}

// Address returns the host's address in the family of like.
func (h *Host) Address(like netip.Addr) netip.Addr {
	if like.Is4() {
		return h.IPv4
	}
	return h.IPv6
}

// Do runs f inside the host. Sockets and processes that f makes stay there;
// goroutines that it starts do not.
func (h *Host) Do(f func() error) error {
	return onSpareThread(func() error {
		if err := unix.Setns(int(h.namespace.Fd()), unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("enter %s: %w", h.Name, err)
		}
		return f()
	})
}

// Run runs a command inside the host, to its end.
func (h *Host) Run(name string, args ...string) error {
	return h.run(exec.Command(name, args...))
}

// IP runs ip(8) commands inside the host, each given without the leading "ip".
func (h *Host) IP(commands ...string) error {
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	if err := h.run(cmd); err != nil {
		return fmt.Errorf("%w (input: %q)", err, commands)
	}
	return nil
}

func (h *Host) run(cmd *exec.Cmd) error {
	return h.Do(func() error {
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %s: %w: %s", h.Name, cmd, err, out)
		}
		return nil
	})
}

// Sysctl applies settings such as "net.ipv4.ip_forward=1" inside the host.
func (h *Host) Sysctl(settings ...string) error {
	return h.Do(func() (err error) {
		for _, setting := range settings {
			key, value, _ := strings.Cut(setting, "=")
			path := "/proc/sys/" + strings.ReplaceAll(key, ".", "/")
			err = errors.Join(err, os.WriteFile(path, []byte(value), 0))
		}
		return err
	})
}

// NamespacePath names the namespace to ip(8) and nsenter(1).
func (h *Host) NamespacePath() string {
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), h.namespace.Fd())
}

// killWithParent keeps Ctrl-C from reaching cmd directly, and kills it if the thread that starts it ends.
func killWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
