//go:build screenshot

package page

import (
	"flag"
	"net/netip"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/weir-lb/weir/test/lab"
)

var picture = flag.String("picture", "../../docs/operate/page.png", "where to write the README's screenshot")

// TestPicture plays two minutes of a node's life, with a change of weight and a drain. `make screenshot` runs it.
func TestPicture(t *testing.T) {
	r := newRig(t, "a", "b", "c", "d")
	r.startPair(`services:
  - name: web
    vip: 198.51.100.1
    port: 80
    announce: bgp
    health: {type: tcp}
    backends:
      - {name: web-1, address: 192.0.2.11, weight: 40}
      - {name: web-2, address: 192.0.2.12, weight: 30}
      - {name: web-3, address: 192.0.2.13, weight: 10}
      - {name: web-4, address: 192.0.2.14, weight: 20}
  - name: api
    vip: 2001:db8:f::1
    port: 80
    health: {type: tcp}
    backends:
      - {name: api-1, address: "2001:db8::11", weight: 2}
      - {name: api-2, address: "2001:db8::12", weight: 1}
`)
	var held []*lab.Held
	for step := range 60 {
		switch step {
		case 18:
			r.command("backend", "weight", "web", "web-3", "50")
		case 46:
			r.command("backend", "drain", "web", "web-4")
		}
		for vip, n := range map[netip.AddrPort]int{lab.VIP4: 50, lab.VIP6: 20} {
			h, err := r.Client.HoldAtPace(t.Context(), vip, n, time.Second)
			check(t, err)
			defer h.Close()
			held = append(held, h)
		}
		for ; len(held) > 40; held = held[1:] {
			held[0].Close()
		}
		check(t, lab.Sleep(t.Context(), 2*time.Second))
	}
	r.open()
	r.await(".backend", "draining")
	r.wantFit("picture")
	r.prefer("dark")
	r.shoot("picture-dark")
	r.prefer("light")
	r.resize(1160, 854)
	r.save(*picture, chromedp.CaptureScreenshot())
}
