package proxy

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/weir-lb/weir/test/lab"
)

const v2 = "proxy_protocol: v2"

func TestTransfersArriveIntactUnderLoss(t *testing.T) {
	t.Parallel()
	for server, vip := range map[string]netip.AddrPort{"nginx": lab.VIP4, "haproxy": lab.VIP6} {
		t.Run(server, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, server, vip)
			r.Run(r.config(80, v2, ""))
			const loss = `iifname "eth*" meta l4proto tcp numgen random mod 100 0`
			defer r.drop(r.backend, "input", loss)()
			defer r.drop(r.Client, "input", loss)()
			r.Transfer(vip, 100<<20)
			r.awaitLog(r.loggedClient(), 2)
		})
	}
}

func TestTheManualsWayToTurnItOnBreaksNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, "nginx", lab.VIP4)
	const health = "health: {type: http, interval: 500ms, rise: 1}"
	named := r.config(8080, "", health)
	r.Run(strings.Replace(named, "name: a, ", "", 1))
	r.AwaitCauses("")
	held, err := r.Client.Hold(t.Context(), r.vip, 10)
	r.Check(err)
	defer held.Close()
	r.Reload(named)
	r.Reload(r.config(80, v2, health))
	r.awaitLog("client=- ", 1) // a health check, whose header names no client
	r.Transfer(r.vip, 1000)
	r.awaitLog(r.loggedClient(), 2)
	if broken := held.Check(t.Context()); len(broken) > 0 {
		t.Fatalf("broke %v", broken)
	}
}

func TestHealthChecksSendTheHeader(t *testing.T) {
	t.Parallel()
	r := newRig(t, "haproxy", lab.VIP4)
	r.Run(r.config(80, v2, ""))
	for _, via := range []string{"address", "vip"} {
		check := func(keys, cause string) {
			t.Helper()
			r.Reload(r.config(80, v2, fmt.Sprintf("health: {%s, via: %s, interval: 500ms, rise: 1, fall: 1}", keys, via)))
			r.AwaitCauses(cause)
		}
		// Each pass follows a failure, so that it is the new check's own.
		for _, keys := range []string{"type: http", "type: https, port: 443", "type: http, port: 8080, proxy_protocol: none"} {
			check("type: http, port: 8080", "status 400")
			check(keys, "")
		}
	}
}

// The header names no client, which nginx must accept too.
func TestNginxPassesAHealthCheck(t *testing.T) {
	t.Parallel()
	r := newRig(t, "nginx", lab.VIP6)
	r.Run(r.config(80, v2, "health: {type: http, interval: 500ms, rise: 1}"))
	r.awaitLog("client=- ", 1)
	r.AwaitCauses("")
	r.Transfer(r.vip, 1000)
	r.awaitLog(r.loggedClient(), 2)
}
