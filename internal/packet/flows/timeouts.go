package flows

import "time"

const (
	// shortTimeout caps the idle timeout of half-open and closed TCP flows.
	shortTimeout Millis = 60_000
	// QuietTime is how long such a flow still counts as one of its backend's after its last packet.
	QuietTime Millis = 3_000
	// bareTime is how long a TCP flow counts that has shown neither a handshake nor a payload.
	bareTime Millis = 180_000
	// handshakeTime is how long a SYN waits for the segment that follows it.
	handshakeTime Millis = 10_000
)

// A Class is the flows that share an idle timeout.
type Class uint8

// The classes. The low bit of a key's VIP is the class of an open flow.
const (
	OpenTCP Class = iota
	AnyUDP
	ClosedTCP
	// Clients are the entries of persistence. Each service has its own timeout for them.
	Clients
	Classes
)

// ClassOf is the class of a flow that is past its handshake.
func ClassOf(udp, isClosed bool) Class {
	switch {
	case udp:
		return AnyUDP
	case isClosed:
		return ClosedTCP
	}
	return OpenTCP
}

func classOf(k *Key, s state) Class {
	if k.IsClient() {
		return Clients
	}
	return ClassOf(k.isUDP(), s&closed != 0)
}

// Timeouts has the idle timeout of each class. For Clients it has the shortest, or 0 without any.
type Timeouts [Classes]Millis

// NewTimeouts takes the config's two, and its shortest persistence.
func NewTimeouts(tcp, udp, persistence time.Duration) Timeouts {
	return Timeouts{OpenTCP: MillisOf(tcp), AnyUDP: MillisOf(udp), ClosedTCP: min(MillisOf(tcp), shortTimeout), Clients: MillisOf(persistence)}
}
