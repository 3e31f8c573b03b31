package test

import (
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/weir-lb/weir/internal/command/doctor"
	"github.com/weir-lb/weir/test/lab"
)

func TestTopShowsRealTraffic(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start(s.Config(lab.Weights{"a": 1}, lab.VIP4))
	s.hold(lab.VIP4)
	type backend struct {
		Packets   float64 `json:"packets_per_second"`
		FlowShare float64 `json:"flow_share"`
	}
	check(t, lab.Await(t.Context(), "top to show traffic", func() (bool, error) {
		out, err := s.weir.Command(t.Context(), "top", "--json", "--count=1", "--interval=200ms")
		check(t, err)
		b := decode[struct {
			Services []struct{ Backends []backend }
		}](t, string(out)).Services[0].Backends[0]
		return b.Packets > 0 && b.FlowShare == 1, nil
	}))
	weir(t, "top", "--socket", s.weir.Socket).failed(t, 1, "needs a terminal")
	weir(t, "top", "--json", "--socket", s.weir.Socket+"2").failed(t, 1, "not running")
	weir(t, "top", "--interval=0s", "--socket", s.weir.Socket).failed(t, 2, "at least 100ms")
}

// examine runs doctor in the balancer on a config with this interface, and gives its findings by check.
func (s *site) examine(link string, status int, prepare ...func(*exec.Cmd)) map[string]doctor.Finding {
	s.t.Helper()
	config := strings.Replace(s.Config(lab.Weights{"a": 1}, lab.VIP4), lab.Interface, fmt.Sprintf("%q", link), 1)
	cmd := command(s.t, "doctor", "--json", "-c", writeFile(s.t, "weir.yaml", config+"admin: {socket: "+s.t.TempDir()+"/s}"))
	for _, f := range prepare {
		f(cmd)
	}
	var out []byte
	err := s.Balancer.Do(func() (err error) {
		out, err = cmd.Output()
		return err
	})
	if cmd.ProcessState.ExitCode() != status {
		s.t.Fatalf("want exit status %d, got %v: %s", status, err, out)
	}
	findings := map[string]doctor.Finding{}
	for _, f := range decode[doctor.Report](s.t, string(out)).Findings {
		findings[f.Check] = f
	}
	return findings
}

func TestDoctorsFixesWork(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	check(t, s.Balancer.IP("link add near type veth peer name far;x", "link add br0 up type bridge"))
	if f := s.examine("near", 1)["port"]; f.Level != "fail" || !strings.Contains(f.Message, "is down") {
		t.Errorf("an interface that is down: %+v", f)
	}
	check(t, s.Balancer.IP("link set near up"))
	check(t, s.Balancer.Sysctl("net.ipv4.ip_forward=1"))
	for _, c := range [][2]string{{"near", "offloads"}, {"br0", "offloads"}, {"near", "forwarding"}} {
		before := s.examine(c[0], 0)[c[1]]
		_, fix, _ := strings.Cut(before.Fix, "sudo ")
		check(t, s.Balancer.Run("sh", "-c", fix))
		if after := s.examine(c[0], 0)[c[1]]; before.Level != "warn" || after.Level != "ok" {
			t.Errorf("%s: before the fix %+v, and after it %+v", c, before, after)
		}
	}
	// In a user namespace of its own with no mapping, doctor is nobody and has no capability.
	findings := s.examine(lab.Interface, 0, func(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER} })
	if !strings.Contains(findings["permissions"].Message, "CAP_NET_RAW") || !strings.Contains(findings["offloads"].Message, "another network namespace") {
		t.Errorf("without privileges: %+v", findings)
	}
}
