// Package modes runs weir between real kernels, in the modes that need no tunnel module.
package modes

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

func TestMain(m *testing.M) { site.Main(m) }

const natPort = 8080

// A rig is a site for one path.
type rig struct {
	*site.Site
	site.Path
	driver config.Driver
	t      *testing.T
}

// each runs a test on a site of its own for each path and driver. A driver does not see the backends' IP version,
// so af_xdp leaves out the mixed paths.
func each(t *testing.T, paths []site.Path, test func(*testing.T, *rig)) {
	t.Parallel()
	runOn(t, config.AFPacket, paths, test)
	runOn(t, config.AFXDP, unmixed(paths), test)
}

// eachOn is each for one driver.
func eachOn(t *testing.T, driver config.Driver, paths []site.Path, test func(*testing.T, *rig)) {
	t.Parallel()
	runOn(t, driver, paths, test)
}

func runOn(t *testing.T, driver config.Driver, paths []site.Path, test func(*testing.T, *rig)) {
	for _, p := range paths {
		t.Run(fmt.Sprint(p, "-", driver), func(t *testing.T) {
			t.Parallel()
			test(t, &rig{site.New(t), p, driver, t})
		})
	}
}

// families is the paths whose backends have the VIP's IP version.
func families(modes ...string) []site.Path { return unmixed(site.Paths(modes...)) }

func unmixed(paths []site.Path) []site.Path {
	return slices.DeleteFunc(slices.Clone(paths), func(p site.Path) bool { return p.Mixed })
}

func (r *rig) addHost(name string, number byte) *lab.Host {
	r.t.Helper()
	h, err := r.Lab.AddHost(name, number)
	r.Check(err)
	return h
}

// serve makes h a backend that weir knows by this address.
func (r *rig) serve(h *lab.Host, address netip.Addr) {
	r.t.Helper()
	r.Shell(h, r.BackendScript(r.Mode, r.VIP.Addr(), address))
	at := r.VIP
	if r.Mode == "nat" {
		at = netip.AddrPortFrom(address, natPort)
	}
	r.listen(h, at)
}

// listen starts the lab's servers on h.
func (r *rig) listen(h *lab.Host, at netip.AddrPort) {
	r.t.Helper()
	r.Listen(h, at)
}

// config has one backend, and these further keys in each service.
func (r *rig) config(backend netip.Addr, keys string) string {
	port := ""
	if r.Mode == "nat" {
		port = fmt.Sprint(", port: ", natPort)
	}
	return site.Config(r.Mode, r.VIP, fmt.Sprintf("backends: [{address: %q%s}], %s", backend, port, keys)) +
		fmt.Sprintf("    driver: %s\n", r.driver)
}

// start runs weir in front of one new backend.
func (r *rig) start(keys string) *lab.Host {
	r.t.Helper()
	h := r.addHost("a", 11)
	r.serve(h, r.Address(h))
	r.Run(r.config(r.Address(h), keys))
	return h
}

// await repeats a script until its output has this text.
func (r *rig) await(h *lab.Host, script, text string) {
	r.t.Helper()
	r.Check(lab.Await(r.t.Context(), fmt.Sprintf("%q from %s", text, script), func() (bool, error) {
		out, err := h.Shell(script)
		return strings.Contains(out, text), err
	}))
}
