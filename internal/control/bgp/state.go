package bgp

import (
	"cmp"
	"strings"
	"sync"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	wire "github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/report"
)

// state is a session's state, as GoBGP's goroutines report it. It logs each change once.
type state struct {
	log    *zap.Logger
	signed bool

	mu          sync.Mutex
	closed      bool
	since       time.Time
	sessions    uint64
	families    []wire.Family // those that the peer takes; nil while the session is down
	problem     string
	bfdFailures uint64
}

// update records a state change, and reports whether an established session has ended.
func (s *state) update(now apiutil.PeerState) (ended bool) {
	switch now.DisconnectReason {
	case api.PeerState_DISCONNECT_REASON_UNSPECIFIED, api.PeerState_DISCONNECT_REASON_IDLE_TIMER_EXPIRED, api.PeerState_DISCONNECT_REASON_DECONFIGURED:
	case api.PeerState_DISCONNECT_REASON_INVALID_MSG: // GoBGP drops the notification that answers an OPEN
		s.fail("the router refused this node's AS, router id or hold time; its log says which")
	default:
		s.fail(now.DisconnectMessage)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	up := now.SessionState == wire.BGP_FSM_ESTABLISHED
	if s.closed || up == (s.families != nil) {
		return false
	}
	s.since = time.Now()
	if !up {
		s.families, s.problem = nil, cmp.Or(now.DisconnectMessage, "the session ended")
		s.log.Warn("BGP session is down; reconnecting", zap.String("cause", s.problem))
		return true
	}
	for _, c := range now.RemoteCap {
		if c, ok := c.(*wire.CapMultiProtocol); ok {
			s.families = append(s.families, c.CapValue)
		}
	}
	if s.families == nil { // a router without RFC 4760
		s.families = []wire.Family{wire.RF_IPv4_UC}
	}
	s.sessions++
	s.problem = ""
	s.log.Info("BGP session is up", zap.Stringers("families", s.families))
	return false
}

// fail notes why an attempt to connect has failed.
func (s *state) fail(problem string) {
	if s.signed && strings.Contains(problem, "timeout") {
		problem += "; a router with another password does not answer"
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed && s.families == nil && problem != s.problem {
		s.problem = problem
		s.log.Warn("no BGP session; retrying", zap.String("cause", problem))
	}
}

func (s *state) established() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.families != nil
}

func (s *state) countBFDFailure() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bfdFailures++
}

func (s *state) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	if s.families != nil {
		s.log.Info("closing a BGP session")
	}
}

func (s *state) report() (report.Peer, []wire.Family) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := report.Peer{State: "connecting", StateSeconds: time.Since(s.since).Seconds(), Sessions: s.sessions, Problem: s.problem, BFDFailures: s.bfdFailures}
	if s.families != nil {
		p.State = report.Established
	}
	return p, s.families
}
