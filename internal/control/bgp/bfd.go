package bgp

import (
	"context"

	"github.com/osrg/gobgp/v4/api"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/bfd"
)

// setBFD starts, retimes or stops BFD. The BGP session stays up.
func (s *session) setBFD(timers config.BFD) {
	s.redialing.Lock()
	defer s.redialing.Unlock()
	s.timers = timers
	s.applyBFD()
}

// The callers of applyBFD and stopBFD hold redialing.
func (s *session) applyBFD() {
	switch {
	case s.timers == config.BFD{} || !s.ends.Remote.IsValid():
		s.stopBFD()
	case s.bfd == nil:
		s.bfd = bfd.Start(s.ends, s.timers, func() { go s.pathFailed() }, s.log)
	default:
		s.bfd.SetTimers(s.timers)
	}
}

func (s *session) stopBFD() {
	if s.bfd != nil {
		s.bfd.Close()
		s.bfd = nil
	}
}

// pathFailed ends the BGP session without waiting for its hold time.
func (s *session) pathFailed() {
	s.state.countBFDFailure()
	s.redialing.Lock()
	defer s.redialing.Unlock()
	if s.bfd == nil || !s.state.established() {
		return
	}
	if err := s.server.ResetPeer(context.Background(), &api.ResetPeerRequest{Address: s.ends.Remote.String(), Communication: "BFD is down"}); err != nil {
		s.state.fail(err.Error())
	}
}
