package dataplane

import (
	"encoding/hex"
	"slices"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/quiclb"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// quicScratch has the backend that each packet's connection ID names, or flows.None.
type quicScratch struct {
	quiclb.Scratch
	backends [flows.BurstSize]uint32
}

// newQUICRouters returns each service's router by its number, or nil if none has one.
func newQUICRouters(services []config.Service, states []*backends.Service) (routers []*quiclb.Router) {
	for i := range services {
		if s := &services[i]; s.QUIC != nil {
			if routers == nil {
				routers = make([]*quiclb.Router, 1+len(services))
			}
			routers[i+1] = newQUICRouter(s, states[i])
		}
	}
	return routers
}

func newQUICRouter(s *config.Service, state *backends.Service) *quiclb.Router {
	r := quiclb.NewRouter(s.QUIC.ServerIDLength)
	for _, c := range s.QUIC.Configs {
		if key := c.Cipher(); key != nil || c.KeyFile == "" { // an unread key does not mean plaintext
			r.AddConfig(c.ID, c.NonceLength, key)
		}
	}
	for i := range s.Backends {
		if id, err := hex.DecodeString(s.Backends[i].QUICID); err == nil && len(id) > 0 {
			r.AddServer(id, state.Backends[i].ID)
		}
	}
	return r
}

// decodeQUIC reads the burst's connection IDs, and reports whether any names a backend that keeps its flows.
func (l *lcore) decodeQUIC() (found bool) {
	for i, service := range l.burst.Services[:l.burst.N] {
		l.quic.backends[i] = flows.None
		router := l.view.tables.quic[service]
		if router == nil || l.burst.Events[i] == flows.Related || protocolOf(&l.burst.Keys[i]) != wire.UDP {
			continue
		}
		var pkt parsedFrame
		if l.frames[i].reparse(&pkt); pkt.Fragment { // it must go where the datagram's other fragments go
			continue
		}
		payload := pkt.Transport[wire.UDPSize:]
		id, ok := router.Route(payload, &l.quic.Scratch)
		if !ok && quiclb.HasShortHeader(payload) { // its ID is a server's, so a key or a length may be wrong
			l.counters.quicUnroutable++
		}
		if !ok || l.view.rules.Owners[id] != service {
			continue
		}
		// A drain would never end if chance kept bringing the server new connections.
		if !router.MayBeChance(payload) || l.view.services[service].takesNewFlows(id) {
			l.quic.backends[i], found = id, true
			l.counters.quicRouted++
		}
	}
	return found
}

// takesNewFlows needs the id of one of the service's backends.
func (s *service) takesNewFlows(id uint32) bool {
	return s.source.Backends[slices.Index(s.ids[1:], id)].Share > 0
}

// followQUIC gives each packet the backend that decodeQUIC found for it, and returns the set of those packets.
func (l *lcore) followQUIC() (named uint64) {
	for i, id := range l.quic.backends[:l.burst.N] {
		if id != flows.None {
			l.burst.Backends[i], named = id, named|1<<i
		}
	}
	return named
}
