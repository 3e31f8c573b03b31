package walkthrough

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

// A machine is a host of the lab with its own name, processes and system folders.
type machine struct {
	pid     int
	address netip.Addr
	env     []string
}

// bootMachines builds the page's five machines, by name.
func bootMachines(t *testing.T, spool string) map[string]machine {
	t.Helper()
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool", "sysctl", "unshare", "nsenter", "curl", "busybox", "bird", "birdc", "nats-server")
	env := append(environment(t), "SSH_SPOOL="+spool)
	// Offloads stay on, as they are on a fresh machine.
	l, err := lab.New(lab.Options{KeepOffloads: true})
	check(t, err)
	t.Cleanup(func() { check(t, l.Close()) })
	check(t, l.Client.IP("route delete "+lab.VIP4.Addr().String())) // the page adds this route

	hosts := map[string]*lab.Host{"router": l.Client}
	for name, number := range map[string]byte{"a": 11, "b": 12, "node1": 21, "node2": 22} {
		hosts[name], err = l.AddHost(name, number)
		check(t, err)
	}
	machines := map[string]machine{}
	for name, host := range hosts {
		p, err := l.Start(host, "unshare", "--mount", "--uts", "--pid", "--kill-child", "--mount-proc", "testdata/boot", name)
		check(t, err)
		err = lab.Await(t.Context(), name+" to boot", func() (bool, error) { return strings.Contains(p.Log(), "booted"), p.Alive() })
		if err != nil {
			t.Fatalf("%v\n%s", err, p.Log())
		}
		machines[name] = machine{p.PID(), host.IPv4, env}
	}
	return machines
}

// environment puts weir and the stand-ins for systemctl and ssh on PATH. It passes on nothing else, such as a proxy for curl.
func environment(t *testing.T) []string {
	t.Helper()
	binary, err := site.Binary()
	check(t, err)
	here, err := os.Getwd()
	check(t, err)
	bin := t.TempDir()
	check(t, os.Symlink(binary, filepath.Join(bin, "weir")))
	return []string{
		fmt.Sprintf("PATH=%s:%s/testdata:%s", bin, here, os.Getenv("PATH")),
		"WEIR_UNIT=" + filepath.Join(here, "../../packaging/weir.service"),
	}
}

// run gives script to a shell that stops at the first failure, and returns all that it prints.
func (m machine) run(ctx context.Context, script string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	namespaces := fmt.Sprintf("/proc/%d/ns/", m.pid)
	cmd := exec.CommandContext(ctx, "nsenter", "--net="+namespaces+"net", "--mount="+namespaces+"mnt",
		"--uts="+namespaces+"uts", "--pid="+namespaces+"pid_for_children", "bash", "-eo", "pipefail", "-c", script)
	cmd.Env, cmd.WaitDelay = m.env, time.Second
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// deliver runs the commands that testdata/ssh has left in spool.
func deliver(t *testing.T, spool string, machines map[string]machine) {
	t.Helper()
	for _, m := range machines {
		jobs, err := filepath.Glob(fmt.Sprintf("%s/*-%s.sh", spool, m.address))
		check(t, err)
		for _, job := range jobs {
			step{script: ". " + job}.follow(t, m)
			check(t, os.Remove(job))
		}
	}
	if left, _ := filepath.Glob(spool + "/*.sh"); len(left) > 0 {
		t.Fatalf("ssh named no machine's address: %v", left)
	}
}
