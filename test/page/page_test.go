package page

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/weir-lb/weir/internal/control/drops"
	"github.com/weir-lb/weir/test/lab"
)

const web = `services:
  - name: web
    vip: 198.51.100.1
    port: 80
    health: {type: tcp, interval: 500ms}
    backends: [{name: a, address: 192.0.2.11, weight: 3}, {name: b, address: 192.0.2.12, weight: 1}]
`

func TestPageFollowsTheNode(t *testing.T) {
	t.Parallel()
	r := newRig(t, "a", "b")
	r.start(web)
	held, err := r.Client.HoldAtPace(t.Context(), lab.VIP4, 40, time.Second)
	check(t, err)
	defer held.Close()
	r.openByProxy()
	r.await("#verdict", "All is well")
	var onA uint64
	check(t, lab.Await(t.Context(), "the flows to settle in one table", func() (bool, error) {
		status, err := r.weir.Status(t.Context())
		if err != nil {
			return false, err
		}
		web := status.Services[0]
		onA = web.Backends[0].Flows
		return web.Flows.Recent.Total() == 0 && onA+web.Backends[1].Flows == 40, nil
	}))
	r.await(".backend", fmt.Sprintf("a192.0.2.11 3 %d 75.0%% %.1f%%", onA, float64(onA)/40*100))
	r.await("#panels", "Established", "Lcore 0", "eth1")
	if r.count(`.backend .line[d^="M"]`) != 2 || r.count(`.backend .target[d^="M"]`) != 2 {
		t.Error("a backend lacks its intended or its measured line")
	}
	r.wantFit("well")

	const background = `getComputedStyle(document.body).backgroundColor`
	r.prefer("light")
	light := evaluate[string](r.browser, background)
	if r.prefer("dark"); evaluate[string](r.browser, background) == light {
		t.Errorf("both schemes have the background %s", light)
	}

	r.command("backend", "add", "web", "192.0.2.13", "--name", "c")
	r.command("backend", "weight", "web", "b", "2")
	r.await(".backend", "added by a command", "weight 2 (override)")
	r.command("backend", "remove", "web", "c")
	r.command("backend", "drain", "web", "a")
	check(t, r.Backends[1].Stop())
	const secret = "hunter2"
	if err := r.weir.Reload(t.Context(), common+web+"hash_seed: [\""+secret+"\"]\n"+secret+": 1"); !errors.Is(err, lab.ErrReloadRefused) || !strings.Contains(err.Error(), secret) {
		t.Fatalf("the reload should fail and quote the file, but gave %v", err)
	}
	r.await("#verdict", "Not serving all traffic", "No backend takes new flows of web", "The last reload failed")
	briefly, cancel := context.WithTimeout(t.Context(), 2*time.Second)
	defer cancel()
	if _, err := r.Client.Sample(briefly, lab.VIP4, 1); err == nil {
		t.Fatal("a service without a backend answered")
	}
	r.await("#verdict", "dropped as no_backend")
	r.await(".backend", "draining", "down", "refused")
	r.await("#panels", drops.Advice("no_backend").Fix)
	if evaluate[bool](r.browser, `(r => (r.open("GET", "page/data", false), r.send(), r.responseText))(new XMLHttpRequest).includes("`+secret+`")`) {
		t.Error("the page's data quotes the config file")
	}
	r.wantFit("unwell")
	r.wantQuiet()

	check(t, r.weir.Stop())
	r.await("#verdict", "weir does not answer")
	r.shoot("silent")
	check(t, r.Backends[1].Start())
	check(t, r.weir.Configure(common+web))
	check(t, r.weir.Resume(t.Context()))
	r.await("#verdict", "All is well")
}

func TestManyServicesAndHostileNames(t *testing.T) {
	t.Parallel()
	r := newRig(t, "a")
	hostile := []string{`<img src=x onerror=alert(1)>`, `"'></a><script>alert(1)</script>`, `a&q=b#c%zz/../?`, "__proto__", strings.Repeat("W", 255)}
	var config strings.Builder
	config.WriteString("services:\n")
	service := func(name string, port int, keys, backend string) {
		fmt.Fprintf(&config, "  - {name: %q, vip: 198.51.100.1, port: %d, backends: [{name: %q, address: 192.0.2.11}]%s}\n", name, port, backend, keys)
	}
	for i, name := range hostile {
		service(name, 1+i, "", name)
	}
	service("ab\u202ecd", 5000, "", "a")
	for port := 2 + len(hostile); port < 4096; port++ {
		service(fmt.Sprint("service-", port), port, "", "a")
	}
	service("last", 4096, ", health: {type: tcp}", "a")
	r.start(config.String())
	r.open()
	r.await("#verdict", "No backend takes new flows of last")
	r.await(".service:first-child h3", "last")
	r.await(".pager", "1–12 of 4,096 services")
	r.await("h3", hostile...)
	r.await("h3", `ab\u202ecd`)
	r.await(".name", hostile...)
	if n := r.count("main img, main script"); n > 0 {
		t.Errorf("the names made %d elements", n)
	}
	r.wantFit("many")

	r.do(chromedp.Click(".pager a"))
	r.await(".pager", "13–24 of")
	r.do(chromedp.SendKeys("#search", "SERVICE-4001"))
	r.await("h3", "service-4001")
	if n := r.count(".service"); n != 1 {
		t.Errorf("the search found %d services", n)
	}
	r.open()
	r.await(".pager", "1–12 of")
	r.do(chromedp.Click(".service:nth-child(4) h3 a"))
	r.await("#heading", "All services")
	if got := r.text("h3"); got != hostile[2] {
		t.Errorf("the link to %q led to %q", hostile[2], got)
	}
	r.wantQuiet()
}

func TestPeersAndNodes(t *testing.T) {
	t.Parallel()
	r := newRig(t, "a", "b")
	router, _ := r.startPair(web + "    announce: bgp\n")
	r.open()
	r.await("#panels", "192.0.2.1 established", "1 of 1 VIPs announced", "lb1 ready this node", "lb2 ready")
	r.await("#verdict", "All is well")
	check(t, router.Stop())
	r.await("#verdict", "This node does not announce 198.51.100.1", "No session with BGP peer 192.0.2.1")
	r.wantFit("peers")
	r.wantQuiet()
}
