package drops

import "github.com/weir-lb/weir/internal/report"

const (
	offloadsOff = "turn off the offloads that the log names"
	findBackend = "bring a backend up, reset a drain, or set when_all_down: use_all"
)

// advice has a row for each reason in docs/operate/operations.md.
var advice = map[string]report.DropAdvice{
	"answered":         {Cause: "weir answered a ping, ARP request or neighbour solicitation itself"},
	"not_for_us":       {Cause: "the frame is for another host or VLAN", Fix: "unless the switch floods, check the port's mac and vlan"},
	"no_service":       {Cause: "no service has that protocol and port", Fix: "add the service, if the traffic is wanted"},
	"denied":           {Cause: "allow and deny do not admit the client", Fix: "change the lists, if the client is wanted"},
	"malformed":        {Cause: "a header or checksum is invalid", Fix: "look at the sender and the link"},
	"no_connection":    {Cause: "their fullnat connection has ended, moved or never began", Fix: "if idle connections break, raise flows.tcp_timeout"},
	"too_big":          {Cause: "they exceed the MTU towards the backend; the sender is told", Fix: "raise that MTU, or lower the backends' MSS"},
	"fragment_timeout": {Cause: "the first fragment did not come in time", Fix: "look for loss, or a router that splits fragments between nodes"},
	"truncated":        {Cause: "the frame is shorter than its headers say", Fix: "on an interface port, " + offloadsOff + "; otherwise look at the sender"},

	"oversize":     {Fault: true, Cause: "the frame is too long", Fix: offloadsOff + ", and match mtu to the link"},
	"no_backend":   {Fault: true, Cause: "every backend of a service is down, unknown or draining", Fix: findBackend},
	"rejected":     {Fault: true, Cause: "a service with no backend refuses its clients", Fix: findBackend},
	"no_port":      {Fault: true, Cause: "a fullnat backend has used up the ports of its sources", Fix: "add addresses to fullnat.sources and reload"},
	"table_full":   {Fault: true, Cause: "the fullnat table is full, or there was no memory for it", Fix: "change flows.capacity and restart"},
	"no_neighbor":  {Fault: true, Cause: "the next hop does not answer ARP or neighbour discovery", Fix: "check that it is up and on the link, or give it a mac"},
	"no_source":    {Fault: true, Cause: "their tunnel has no source address", Fix: "give the port an address of the backend's family in ports[].addresses"},
	"rate_limited": {Fault: true, Cause: "too many need an answer from weir or the kernel", Fix: "find the flood with weir capture --drops"},
	"kernel_full":  {Fault: true, Cause: "the queue to the tap device is full", Fix: "leave a CPU free of lcores"},
	"no_buffer":    {Fault: true, Cause: "there was no buffer, or no room for a header", Fix: "check each port's link and buffers_in_use in weir status"},
	"tx_full":      {Fault: true, Cause: "the device did not take the frame", Fix: "check the link's state and speed, or add a port"},
	"no_route": {
		Fault: true, Cause: "no port has a route to a backend or nat client",
		Fix: "check that the links are up, then give a port addresses in that subnet or gateways, or add a route through its interface; a dsr backend must be on a port's link",
	},
}

// Advice gives the cause and the fix of a reason.
func Advice(reason string) report.DropAdvice { return advice[reason] }
