// Package modes runs weir between real kernels, in the modes that need no tunnel module.
package modes

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

func TestMain(m *testing.M) { site.Main(m) }

const natPort = 8080

// A rig is a site for one path.
type rig struct {
	*site.Site
	site.Path
	t *testing.T
}

// each runs a test on a site of its own for each path.
func each(t *testing.T, paths []site.Path, test func(*testing.T, *rig)) {
	t.Parallel()
	for _, p := range paths {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			test(t, &rig{site.New(t), p, t})
		})
	}
}

// families is the paths whose backends have the VIP's IP version.
func families(modes ...string) []site.Path {
	return slices.DeleteFunc(site.Paths(modes...), func(p site.Path) bool { return p.Mixed })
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
	var stop func() error
	r.Check(h.Do(func() (err error) {
		stop, err = lab.Serve(h.Name, at)
		return err
	}))
	r.t.Cleanup(func() { r.Check(stop()) })
}

// config has one backend, and these further keys in each service.
func (r *rig) config(backend netip.Addr, keys string) string {
	port := ""
	if r.Mode == "nat" {
		port = fmt.Sprint(", port: ", natPort)
	}
	return site.Config(r.Mode, r.VIP, fmt.Sprintf("backends: [{address: %q%s}], %s", backend, port, keys))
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
