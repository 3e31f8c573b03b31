package daemon

import (
	"context"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

func TestInterfacePortReportsItsLinkAndDrops(t *testing.T) {
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool")
	l, err := lab.New(lab.Options{})
	must(t, err)
	defer l.Close()
	p := newChild(t)
	must(t, os.WriteFile(p.file("weir.yaml"), fmt.Appendf(nil, `
ports: [{interface: %s}]
admin: {socket: %q}
services: [{name: web, vip: %s, port: 80, backends: [{address: 203.0.113.1}]}]
`, lab.Interface, p.file("sock"), lab.VIP4.Addr()), 0o600))
	must(t, l.Balancer.Do(func() error {
		p.start()
		return nil
	}))
	p.awaitLog(`"forwarding"`)
	briefly, cancel := context.WithTimeout(t.Context(), 2*time.Second)
	defer cancel()
	if _, err := l.Client.Sample(briefly, lab.VIP4, 1); err == nil {
		t.Fatal("a backend with no route answered")
	}
	p.awaitLog(`"reasons":["no_route"]`)
	if got := p.status().Ports[0]; !got.LinkUp || got.SpeedMbps != 10000 || got.Received == 0 || got.Interface != lab.Interface {
		t.Errorf("a veth that has received a frame reports %+v", got)
	}
	for _, state := range []string{"down", "up"} {
		must(t, l.Switch().IP("link set port2 "+state))
		p.await("link "+state, func() bool { return p.status().Ports[0].LinkUp == (state == "up") })
	}
}
