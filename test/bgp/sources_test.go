package bgp

import (
	"strings"
	"syscall"
	"testing"

	"github.com/weir-lb/weir/test/lab"
)

func TestSourcesOutlastTheirVIP(t *testing.T) {
	const source4, source6 = "203.0.113.100/32", "2001:db8:ff::100/128"
	r := newRig(t)
	r.startBird(session("four", weir4+" as 65001", ""))
	config := func(source string) string {
		text := r.config("forward: fullnat\n    SOURCES", "shutdown_delay: 1h, peers: ["+peer(router4, "")+"]")
		text = strings.Replace(text, "SOURCES", "fullnat: {sources: ["+source+"]}", 1)
		return strings.Replace(strings.Replace(text, "SOURCES", `fullnat: {sources: ["2001:db8:ff::100"]}`, 1), "tcp_timeout: 1s", "tcp_timeout: 1m", 1)
	}
	r.startWeir(config("203.0.113.100"))
	r.awaitRoutes("four", vip4, source4, vip6, source6)
	r.wantText(r.ask("show route all "+source4), "BGP.next_hop: "+weir4+"\n")
	r.wantText(r.command("status"), "source 203.0.113.100 is announced")

	r.check(r.Backends[0].IP("route add " + source4 + " via " + weir4))
	held, err := r.Client.Hold(t.Context(), lab.VIP4, 3)
	r.check(err)
	defer held.Close()
	r.check(r.weir.Reload(t.Context(), config("203.0.113.99")))
	r.awaitRoutes("four", vip4, source4, "203.0.113.99/32", vip6, source6)
	r.check(r.weir.Reload(t.Context(), config("203.0.113.100"))) // no connection keeps the other
	r.command("backend", "drain", "web", "a")
	r.command("backend", "drain", "web6", "a")
	r.awaitRoutes("four", vip4, source4, source6) // only the first has connections
	r.check(r.weir.Signal(syscall.SIGTERM))
	r.awaitRoutes("four", source4, source6)
	if breaks := held.Check(t.Context()); len(breaks) > 0 {
		t.Errorf("while stopping: %v", breaks)
	}
	r.check(r.weir.Stop())
	r.awaitRoutes("four")
}
