package firstrun

import (
	"encoding/json"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

// runShared runs the rig's weir.yaml on h. Variables keep apart what two machines would each have.
func (r *rig) runShared(h *lab.Host, variables ...string) (socket string) {
	r.t.Helper()
	binary, err := site.Binary()
	r.Check(err)
	socket = r.dir + "/" + h.Name + ".sock"
	process, err := r.Lab.Start(h, "env", append(variables, "WEIR_ADMIN_SOCKET="+socket, "WEIR_STATE_DIR="+r.dir+"/"+h.Name,
		binary, "run", "-c", r.dir+"/weir.yaml")...)
	r.Check(err)
	r.t.Cleanup(func() {
		if r.t.Failed() {
			r.t.Log(process.Log())
		}
	})
	return socket
}

func TestAFullNATPairRunsOneFile(t *testing.T) {
	testenv.Commands(t, "nats-server")
	r := newRig(t)
	nats, err := r.Lab.StartNATS(t.Context(), r.Router)
	r.Check(err)
	other, err := r.Lab.AddHost("other", 3)
	r.Check(err)
	r.Shell(other, r.DefaultRoutes())
	r.AddServer("a", 11)
	steps := r.init("--vip 198.51.100.7 --backend a=192.0.2.11 --source one=192.0.2.121,two=192.0.2.122 --nats " + nats.URL())
	sockets := []string{r.runShared(r.Balancer), r.runShared(other, regexp.MustCompile(`WEIR_\w+=\w+`).FindString(steps))}

	for i, h := range []*lab.Host{r.Balancer, other} {
		var s report.Status
		r.Check(lab.Await(t.Context(), h.Name+" to be ready beside the other node", func() (bool, error) {
			out, _, err := r.try("status", "--json", "--socket", sockets[i])
			if s = (report.Status{}); err != nil {
				return false, nil //nolint:nilerr // it is still starting
			}
			err = json.Unmarshal([]byte(out), &s)
			return err == nil && s.Readiness.Ready && len(s.Cluster.Nodes) == 2 && s.Services[0].Backends[0].Health == "up", err
		}))
		if len(s.Cluster.Warnings) > 0 {
			t.Errorf("%s warns: %q", h.Name, s.Cluster.Warnings)
		}
		r.Shell(r.Router, "ip route replace 198.51.100.7 via "+h.IPv4.String())
		held, err := r.Client.Hold(t.Context(), netip.MustParseAddrPort("198.51.100.7:80"), 5)
		r.Check(err)
		own, others := []string{"192.0.2.121", "192.0.2.122"}[i], []string{"192.0.2.122", "192.0.2.121"}[i]
		if flows := r.weir("flows", "--json", "--socket", sockets[i]); !strings.Contains(flows, own) || strings.Contains(flows, others) {
			t.Errorf("want %s to use only %s:\n%s", h.Name, own, flows)
		}
		held.Close()
		r.refused("a source needs an address of its own", "backend", "add", "web", others, "--socket", sockets[i])
	}
}
