package site

import (
	"net/netip"

	"github.com/weir-lb/weir/test/lab"
)

// AddServer adds a host that serves port 80 on all its addresses, and has no set-up as a backend.
func (s *Site) AddServer(name string, number byte) *lab.Host {
	s.t.Helper()
	h, err := s.Lab.AddHost(name, number)
	s.Check(err)
	s.Shell(h, s.DefaultRoutes())
	s.Listen(h, netip.AddrPortFrom(netip.IPv6Unspecified(), 80))
	return h
}

// Listen runs the lab's servers on h until the test ends.
func (s *Site) Listen(h *lab.Host, at netip.AddrPort) {
	s.t.Helper()
	var stop func() error
	s.Check(h.Do(func() (err error) {
		stop, err = lab.Serve(h.Name, at)
		return err
	}))
	s.t.Cleanup(func() { s.Check(stop()) })
}

// AddNode runs another weir, on a new host of the link.
func (s *Site) AddNode(name string, number byte, config string) *lab.Weir {
	s.t.Helper()
	h, err := s.Lab.AddHost(name, number)
	s.Check(err)
	binary, err := Binary()
	s.Check(err)
	w, err := s.Lab.StartWeir(s.t.Context(), h, binary, config)
	s.Check(err)
	return w
}
