package flows

import "math/bits"

// A Rank is how much a flow has shown that it is real. A TCP flow gains one step for a handshake,
// one for a payload, and one for each later period in which it sends. Others gain two for a period.
type Rank uint8

// The ranks. A record of unknown rank counts as a Conversation.
const (
	UnknownRank Rank = iota
	Unconfirmed
	Silent
	Conversation
	Lasting
)

func (s state) rank() Rank {
	r := Unconfirmed + Rank(bits.OnesCount32(uint32(s&(hasData|resumed))))
	if s&(confirmed|midStream) == confirmed {
		r++
	}
	return r
}

// resumedBits is what a later packet proves. Without a handshake to show, it counts twice.
func resumedBits(k *Key) state {
	if k.isTCP() {
		return resumed
	}
	return resumed | hasData
}

// isMidStream reports whether a TCP flow has shown no handshake. It applies to TCP clients too.
func (s state) isMidStream(k *Key) bool { return s&midStream != 0 && !k.isUDP() }

// note has the rank of a flow that is new to the EFD table.
func (s state) note(k *Key) note {
	if s.isMidStream(k) {
		return noHandshake.raise(s.rank())
	}
	return note(0).raise(s.rank())
}

// A Kind is what an entry is, as users see it and as the overflow tables record it.
type Kind uint8

// The kinds.
const (
	KindHalfOpen Kind = iota
	KindClosed
	KindUnconfirmed
	KindSilent
	KindConversation
	KindClient
	Kinds
)

func (k Kind) String() string {
	return [Kinds]string{"half_open", "closed", "unconfirmed", "silent", "conversation", "client"}[k]
}

func (r Rank) kind() Kind { return KindUnconfirmed + Kind(min(r, Conversation)-Unconfirmed) }

func (s state) kind(k *Key) Kind {
	switch {
	case s.isHalfOpen():
		return KindHalfOpen
	case k.IsClient():
		return KindClient
	case s&closed != 0:
		return KindClosed
	}
	return s.rank().kind()
}

// A priority orders the flows of the EFD table for eviction, lowest first. A flow is displaced if
// the weights would now place it elsewhere. That never lifts junk above a conversation.
// Nor does sending for long: a TCP flow without a handshake stays below those that had one.
type priority uint8

const (
	quietClosed priority = iota
	unconfirmedFlow
	displacedUnconfirmed
	silentFlow
	displacedSilent
	midStreamFlow
	displacedMidStream
	conversationFlow
	lastingFlow
	displacedConversation
	priorities
)

// tiers are the bounds of three ranges of priority: closed, weak and conversations. Services are
// treated fairly within a tier, and a lower tier gives way to a higher one whatever its service.
var tiers = [...]priority{quietClosed, unconfirmedFlow, midStreamFlow, priorities}

const numTiers = len(tiers) - 1

func (p priority) tier() int { return int(min(p, 1) + min(p/midStreamFlow, 1)) }

func (p priority) kind() Kind {
	return [...]Kind{KindClosed, KindUnconfirmed, KindUnconfirmed, KindSilent, KindSilent, KindConversation}[min(p, midStreamFlow)]
}

func priorityOf(value state, n note) priority {
	if value&closed != 0 && n&counted == 0 {
		return quietClosed
	}
	return n.priority()
}

// A note is what the offline half keeps beside a flow: the last time it is known to have been
// active, rounded up to noteStep, and in the bits which that frees, its rank and flags.
type note uint32

const (
	counted     note = 1 << iota // as one of its backend's flows
	adopted                      // entered by Restore, and no sweep has seen it active since
	unsettled                    // within Restore, yet to be tallied
	shared                       // other nodes have it, and must hear what becomes of it
	displaced                    // an eviction has found it so
	credited                     // its rank includes the present period
	noHandshake                  // a TCP flow that was seen only mid-stream, or the client of only such flows

	rankShift = 7
	noteStep  = 1 << (rankShift + 2)
)

func noteAt(now Millis) note { return note(now+noteStep-1) &^ (noteStep - 1) }

// at is the same rank and flags with another time.
func (n note) at(now Millis) note { return noteAt(now) | n&(noteStep-1) }

func (n note) time() Millis { return Millis(n &^ (noteStep - 1)) }

func (n note) rank() Rank { return Unconfirmed + Rank(n>>rankShift&3) }

// raise lifts the rank to r, if it is lower.
func (n note) raise(r Rank) note {
	return n&^(3<<rankShift) | note(min(max(r, n.rank()), Lasting)-Unconfirmed)<<rankShift
}

// merge takes in what another note shows of the same flow or client.
func (n note) merge(other note) note { return n.raise(other.rank()) &^ (noHandshake &^ other) }

// credit raises the rank of a flow that has been seen active, once in each period.
func (n note) credit(k *Key) note {
	if n&credited == 0 {
		n = n.raise(n.rank() + Rank(bits.OnesCount32(uint32(resumedBits(k)))))
	}
	return n&^adopted | credited | counted
}

// priority is that of a flow that is open, or closed and still sending.
func (n note) priority() priority {
	switch n & (displaced | noHandshake) {
	case displaced | noHandshake:
		return [4]priority{displacedUnconfirmed, displacedSilent, displacedMidStream, displacedMidStream}[n>>rankShift&3]
	case displaced:
		return [4]priority{displacedUnconfirmed, displacedSilent, displacedConversation, displacedConversation}[n>>rankShift&3]
	case noHandshake:
		return [4]priority{unconfirmedFlow, silentFlow, midStreamFlow, midStreamFlow}[n>>rankShift&3]
	}
	return [4]priority{unconfirmedFlow, silentFlow, conversationFlow, lastingFlow}[n>>rankShift&3]
}
