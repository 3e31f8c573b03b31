package report

import "cmp"

var withheldTexts = map[Withheld]string{
	Starting:     "weir is starting",
	NoInterface:  "an interface is missing or down",
	PortReset:    "a device is being reset",
	PortFailed:   "a device cannot be opened",
	HostFault:    "the host is not set up as weir needs",
	Stopping:     "weir is stopping",
	LcoreStalled: "an lcore has stopped polling",
	LinkDown:     "no port has a link",
	Joining:      "catching up with the cluster",
	NoBackend:    "no backend is up and reachable",
	Drained:      "every backend is drained",
	NoNextHop:    "no port towards a peer is up with an address of its IP version; add one, or set bgp.next_hops",
	NoSession:    "no session that carries its IP version is up",
}

// Text says the reason in words.
func (w Withheld) Text() string { return cmp.Or(withheldTexts[w], string(w)) }

// Condition is a backend's worst condition: down, unreachable, or else its state.
func Condition(state, health string, reachable bool) string {
	switch {
	case health == "down":
		return "down"
	case !reachable:
		return "unreachable"
	}
	return state
}

// DropAdvice explains one reason for dropping packets.
type DropAdvice struct {
	Cause string `json:"cause"`
	// Fix is empty if there is nothing to do.
	Fix string `json:"fix,omitempty"`
	// Fault says that wanted traffic is lost. The other reasons also count the junk that any network carries.
	Fault bool `json:"fault"`
}
