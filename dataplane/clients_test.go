package dataplane_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
)

func TestRepliesToUnknownClientsAreNeverLost(t *testing.T) {
	eachFamily(t, config.NAT, setup{}, func(t *testing.T, r *rig, p path) {
		cache, in := route.NewCache(), p.inner.udp()
		r.route(func(b *route.Builder) {
			r.plainNetwork(b)
			b.SetAnswers(route.Answers{Clients: cache})
		})
		const room = 128
		reply := p.delivered(in).reply().ip()

		// Those that find no room take the likeliest route at once, and the others when no answer comes.
		r.wantCount(r.send(slices.Repeat([][]byte{reply}, 300)...), 300-room)
		r.wantCount(r.wait(300*time.Millisecond), 0)
		cache.Advance(false)
		r.wantCount(r.wait(time.Millisecond), room)

		r.wantCount(r.send(reply), 0)
		r.plane.Unresolved(func(client netip.Addr) { cache.Put(client, route.Static) })
		cache.Commit()
		r.wantRouted(p.inner, r.wait(time.Millisecond), in.reply().ip())
		r.wantDrops(counts{})
	})
}
