// Package bfd is single-hop Bidirectional Forwarding Detection in asynchronous mode (RFC 5880 and 5881).
//
// It takes only the packet format from GoBGP. GoBGP's own sessions cannot share their port between two
// servers, check no TTL, ignore the rate that the router asks for, and take AdminDown for a failure.
package bfd

import (
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"

	wire "github.com/osrg/gobgp/v4/pkg/packet/bfd"
	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
)

// slowInterval is the least time between the packets of a session that is not up.
const slowInterval = time.Second

// A Session watches the path to one router.
type Session struct {
	log    *zap.Logger
	failed func()
	timers chan config.BFD
	done   chan struct{}
	shown  atomic.Uint32 // own.State, for other goroutines

	// The rest belongs to run.
	link   *link
	config config.BFD
	// own is the next packet to send, and remote the last one received.
	own, remote wire.BFDHeader
	// settled is own as the router last confirmed it. A poll is under way while their intervals differ.
	settled      wire.BFDHeader
	sentAt       time.Time
	send, detect *time.Timer
	problem      string
}

// Start opens a session. It calls failed, which must not block, each time that a working path dies.
func Start(ends Ends, c config.BFD, failed func(), log *zap.Logger) *Session {
	s := &Session{
		log: log, failed: failed, timers: make(chan config.BFD), done: make(chan struct{}), link: newLink(ends), config: c,
		own:    wire.BFDHeader{Version: 1, MyDiscriminator: 1 + rand.Uint32N(math.MaxUint32)},
		remote: wire.BFDHeader{RequiredMinRxInterval: 1},
		send:   time.NewTimer(0), detect: time.NewTimer(math.MaxInt64),
	}
	s.enter(wire.StateDown, wire.DiagnosticNoDiagnostic)
	go s.run()
	return s
}

// SetTimers changes the timers without taking the session down.
func (s *Session) SetTimers(c config.BFD) { s.timers <- c }

// Close tells the router that BFD ends on purpose, so that it need not end its BGP session.
func (s *Session) Close() {
	close(s.timers)
	<-s.done
}

// State is up, init or down.
func (s *Session) State() string { return wire.StateType(s.shown.Load()).String() }

func (s *Session) run() {
	defer close(s.done)
	defer s.link.close()
	for {
		select {
		case <-s.send.C:
			s.transmit()
		case p := <-s.link.received:
			s.receive(p)
		case <-s.detect.C:
			s.expire()
		case c, open := <-s.timers:
			if !open {
				s.enter(wire.StateAdminDown, wire.DiagnosticAdministrativelyDown)
				for range s.config.Multiplier { // some may be lost
					s.transmit()
				}
				return
			}
			s.config = c
			s.offerTimers()
		}
		s.schedule()
	}
}

func (s *Session) enter(state wire.StateType, why wire.DiagnosticType) {
	was := s.own.State
	s.own.State, s.own.Diagnostic, s.sentAt = state, why, time.Time{} // the router hears of it at once
	s.shown.Store(uint32(state))
	s.offerTimers()
	switch {
	case state == wire.StateUp:
		s.log.Info("BFD is up")
	case was != wire.StateUp || state == wire.StateAdminDown:
	case s.remote.State == wire.StateAdminDown:
		s.log.Info("the router has turned BFD off")
	default:
		s.log.Warn("BFD is down", zap.Stringer("cause", why))
		s.failed()
	}
}

// offerTimers puts the config's timers in the next packets. While the session is up, the router must confirm them.
func (s *Session) offerTimers() {
	interval := uint32(time.Duration(s.config.Interval).Microseconds())
	s.own.DetectTimeMultiplier, s.own.DesiredMinTxInterval, s.own.RequiredMinRxInterval = s.config.Multiplier, interval, interval
	if s.own.State != wire.StateUp {
		s.own.DesiredMinTxInterval = max(interval, uint32(slowInterval.Microseconds()))
		s.settled = s.own
	}
	s.own.Poll = s.own.DesiredMinTxInterval != s.settled.DesiredMinTxInterval || interval != s.settled.RequiredMinRxInterval
}

// schedule sets the time of the next packet, up to a quarter early (RFC 5880, 6.8.7).
func (s *Session) schedule() {
	if s.remote.RequiredMinRxInterval == 0 {
		s.send.Stop()
		return
	}
	interval := micros(max(min(s.own.DesiredMinTxInterval, s.settled.DesiredMinTxInterval), s.remote.RequiredMinRxInterval))
	s.send.Reset(time.Until(s.sentAt.Add(interval - rand.N(interval/4))))
}

func (s *Session) transmit() {
	s.sentAt = time.Now()
	var err error
	if s.own.YourDiscriminator == 0 { // the silence may come from a new address or interface
		err = s.link.reopen()
	}
	if err == nil {
		err = s.link.send(s.own)
	}
	if err == nil {
		s.problem = ""
	} else if s.problem == "" {
		s.problem = err.Error()
		s.log.Warn("cannot send BFD packets; retrying", zap.Error(err))
	}
}

// receive follows RFC 5880, 6.8.6.
func (s *Session) receive(p wire.BFDHeader) {
	opening := p.YourDiscriminator == 0 && p.State <= wire.StateDown
	if !opening && p.YourDiscriminator != s.own.MyDiscriminator {
		return
	}
	s.remote, s.own.YourDiscriminator = p, p.MyDiscriminator
	if p.Final {
		s.settled, s.own.Poll = s.own, false
	}
	switch own := s.own.State; {
	case p.State == wire.StateAdminDown && own != wire.StateDown, p.State == wire.StateDown && own == wire.StateUp:
		s.enter(wire.StateDown, wire.DiagnosticNeighborSignaledSessionDown)
	case p.State == wire.StateDown && own == wire.StateDown:
		s.enter(wire.StateInit, s.own.Diagnostic)
	case p.State == wire.StateInit && own != wire.StateUp, p.State == wire.StateUp && own == wire.StateInit:
		s.enter(wire.StateUp, wire.DiagnosticNoDiagnostic)
	}
	s.detect.Reset(time.Duration(p.DetectTimeMultiplier) * micros(max(s.own.RequiredMinRxInterval, s.settled.RequiredMinRxInterval, p.DesiredMinTxInterval)))
	if p.Poll {
		final := s.own
		final.Poll, final.Final = false, true
		_ = s.link.send(final) // the router polls again
	}
}

func (s *Session) expire() {
	s.own.YourDiscriminator, s.remote.RequiredMinRxInterval = 0, 1
	if s.own.State != wire.StateDown {
		s.enter(wire.StateDown, wire.DiagnosticControlDetectionTimeExpired)
	}
}

func micros(n uint32) time.Duration { return time.Duration(n) * time.Microsecond }
