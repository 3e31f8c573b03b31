// Package firstrun tests `weir init` and `weir backend setup`. The tests of modes and tunnels also set
// up all their backends with the latter.
package firstrun

import (
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/weir-lb/weir/test/lab/site"
)

func TestMain(m *testing.M) { site.Main(m) }

type rig struct {
	*site.Site
	t   *testing.T
	dir string
}

func newRig(t *testing.T) *rig {
	t.Helper()
	t.Parallel()
	return &rig{site.New(t), t, t.TempDir()}
}

// try runs weir on the balancer, in the rig's folder.
func (r *rig) try(args ...string) (stdout, stderr string, err error) {
	r.t.Helper()
	binary, err := site.Binary()
	r.Check(err)
	var out, complaints strings.Builder
	cmd := exec.CommandContext(r.t.Context(), binary, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = r.dir, &out, &complaints
	err = r.Balancer.Do(cmd.Run)
	return out.String(), complaints.String(), err
}

func (r *rig) weir(args ...string) string {
	r.t.Helper()
	stdout, stderr, err := r.try(args...)
	if err != nil {
		r.t.Fatalf("weir %q: %v\n%s", args, err, stderr)
	}
	return stdout
}

func (r *rig) refused(complaint string, args ...string) {
	r.t.Helper()
	if stdout, stderr, err := r.try(args...); err == nil || stdout != "" || !strings.Contains(stderr, complaint) {
		r.t.Errorf("weir %q: want a failure with %q, got %v\n%s%s", args, complaint, err, stdout, stderr)
	}
}

func (r *rig) read(name string) string {
	r.t.Helper()
	text, err := os.ReadFile(r.dir + "/" + name)
	r.Check(err)
	return string(text)
}

func (r *rig) write(name, text string) {
	r.t.Helper()
	r.Check(os.WriteFile(r.dir+"/"+name, []byte(text), 0o600))
}

func (r *rig) wantAnswers(vip netip.AddrPort, names ...string) {
	r.t.Helper()
	sample, err := r.Client.Sample(r.t.Context(), vip, 40)
	r.Check(err)
	for _, name := range names {
		if sample.Count(name) == 0 {
			r.t.Errorf("%s answered nothing on %s: %v", name, vip, sample)
		}
	}
}
