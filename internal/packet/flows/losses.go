package flows

import (
	"cmp"
	"slices"
	"sync/atomic"
)

// A span is the first and the last time of a run of losses. The zero value has none.
type span struct{ inverted atomic.Uint64 }

func (s *span) load() (first, last Millis, ok bool) {
	word := s.inverted.Load()
	return Millis(^word), Millis(^word >> 32), word != 0
}

// extend notes a loss. Those that are more than timeout old no longer matter.
func (s *span) extend(now, timeout Millis) {
	first, last, ok := s.load()
	switch {
	case ok && last == now:
		return
	case !ok || !now.within(last, timeout):
		first = now
	case !now.within(first, timeout):
		first = now - timeout
	}
	s.inverted.Store(^(uint64(now)<<32 | uint64(first)))
}

func (s *span) isWithin(timeout, now Millis) bool {
	_, last, ok := s.load()
	return ok && now.within(last, timeout)
}

// A lossLog says when one service's flows went to one overflow table, and how many.
type lossLog struct {
	any span
	// resets is when connections expired after a RST. They leave traces, but are not losses.
	resets span
	kinds  [Kinds]span
	counts [Kinds]atomic.Uint64
}

func (l *lossLog) note(kind Kind, n uint64, timeout, now Millis) {
	l.any.extend(now, timeout)
	l.kinds[kind].extend(now, timeout)
	l.counts[kind].Add(n)
}

// lossTimeout is how long a lost flow of this kind can stay silent and still be alive.
func (s *Service) lossTimeout(kind Kind, r *Rules) Millis {
	switch kind {
	case KindHalfOpen:
		return min(handshakeTime, r.Timeouts[ClosedTCP])
	case KindClosed:
		return r.Timeouts[ClosedTCP]
	case KindClient:
		return s.clientTimeout
	}
	return s.traceTimeout
}

// pendingLosses gathers a run of like losses, so that a flood costs one atomic write a burst.
type pendingLosses struct {
	service *Service
	kind    Kind
	n       uint64
}

// lose moves a flow to the lcore's overflow table.
func (t *Tracker) lose(hash uint64, key *Key, s state, seen Millis) {
	kind := s.kind(key)
	if service := t.overflow.add(hash, key, s, kind, seen, t.rules, t.now); service != nil {
		t.noteLosses(service, kind, 1)
	}
}

func (t *Tracker) noteLosses(service *Service, kind Kind, n int) {
	if l := &t.losses; l.service != service || l.kind != kind {
		t.flushLosses()
		l.service, l.kind = service, kind
	}
	t.losses.n += uint64(n)
}

func (t *Tracker) flushLosses() {
	if l := &t.losses; l.n > 0 {
		l.service.losses[t.overflow.index].note(l.kind, l.n, l.service.lossTimeout(l.kind, t.rules), t.now)
		l.n = 0
	}
}

// forgotten reports whether traces of one kind may have been pushed out of a table while their
// flows are alive. If so, age is how long ago the latest of those flows were lost.
func (s *Service) forgotten(o *overflow, kind Kind, r *Rules, now Millis) (age Millis, ok bool) {
	first, last, ok := s.losses[o.index].kinds[kind].load()
	timeout := s.lossTimeout(kind, r)
	if !ok || !now.within(last, timeout) {
		return 0, false
	}
	oldest := min(now.Since(first), timeout)
	if o.memory(safeLaps, now) > oldest {
		return 0, false
	}
	return min(max(o.memory(goneLaps, now), now.Since(last)), oldest), true
}

// pastWeights is how a service placed new flows until some moment.
type pastWeights struct {
	placer       Placer
	since, until Millis
}

// maxHistory bounds the earlier weights of one service.
const maxHistory = 64

// Link makes next the successor of previous, which is nil for a new service. If the two place flows
// differently and flows were lost under previous, its weights are kept for as long as those can be alive.
func (s *Store) Link(next, previous *Service, placesAlike bool, r *Rules, now Millis) {
	next.traceTimeout, next.clientTimeout = r.Timeouts[ClassOf(next.UDP, false)], next.Persistence
	if next.OtherVIP != 0 {
		next.traceTimeout = max(r.Timeouts[OpenTCP], r.Timeouts[AnyUDP])
	}
	if previous == nil {
		next.losses, next.since = make([]lossLog, len(s.overflows)), now
		return
	}
	if previous.lostWithin(max(previous.traceTimeout, previous.clientTimeout), now) {
		next.traceTimeout, next.clientTimeout = previous.traceTimeout, cmp.Or(previous.clientTimeout, next.clientTimeout)
	}
	timeout := next.traceTimeout
	next.losses, next.history, next.since = previous.losses, previous.history, previous.since
	for len(next.history) > 0 && !now.within(next.history[0].until, timeout) {
		next.history = next.history[1:]
	}
	if placesAlike {
		return
	}
	// A first datagram looks like any other, so old weights would take every new UDP flow too.
	if next.since = now; !next.UDP && previous.lostWithin(min(now-previous.since, timeout), now) {
		next.history = thin(append(slices.Clone(next.history), pastWeights{previous.Placer, previous.since, now}), now)
	}
}

func (s *Service) lostWithin(span, now Millis) bool {
	for i := range s.losses {
		if s.losses[i].any.isWithin(span, now) {
			return true
		}
	}
	return false
}

// thin drops the weights that were in force for the shortest time, relative to their age.
func thin(history []pastWeights, now Millis) []pastWeights {
	if len(history) <= maxHistory {
		return history
	}
	worth := func(w *pastWeights) float64 { return float64(w.until-w.since) / (float64(now-w.until) + 1) }
	least := 0
	for i := range history[:len(history)-1] {
		if worth(&history[i]) < worth(&history[least]) {
			least = i
		}
	}
	history[least+1].since = history[least].since
	return slices.Delete(history, least, least+1)
}

// placerAt is the weights of age ago, or nil if those are the present ones or were not kept.
func (s *Service) placerAt(age, now Millis) (p Placer) {
	for i := len(s.history) - 1; i >= 0 && now.within(s.history[i].until, age); i-- {
		p = s.history[i].placer
	}
	return p
}

// floodedMemory is an overflow table's memory below which it cannot bridge every handshake.
const floodedMemory Millis = 2000

// oldWeights is how to place a TCP segment that no table knows, or nil for the present weights. It
// most likely belongs to a flow whose trace was pushed out, and the most valuable of those decide.
// But under a flood, a bare ACK most likely ends a handshake.
func (s *Store) oldWeights(own *overflow, service *Service, bare bool, r *Rules, now Millis) Placer {
	if age, ok := service.forgotten(own, KindHalfOpen, r, now); ok && bare && own.memory(goneLaps, now) < floodedMemory {
		return service.placerAt(age, now)
	}
	heir := s.heir(service)
	for _, kind := range [...]Kind{KindConversation, KindSilent, KindUnconfirmed, KindClosed, KindHalfOpen} {
		for _, o := range [...]*overflow{s.overflows[conversationOverflow], s.overflows[weakOverflow], own} {
			if age, ok := service.forgotten(o, kind, r, now); ok {
				return service.placerAt(age, now)
			}
		}
		if old, left := heir.weightsOf(kind, now); left > 0 && !service.UDP {
			if old == service.Placer {
				return nil
			}
			return old
		}
	}
	return nil
}
