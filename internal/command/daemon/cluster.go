package daemon

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/cluster"
	"github.com/weir-lb/weir/internal/host/arping"
	"github.com/weir-lb/weir/internal/report"
)

// joinCluster does not wait for NATS. It starts after the lcores, so that they still run when it
// shares its last flows.
func (d *daemon) joinCluster(ctx context.Context, cfg *config.Config) error {
	c := cfg.Cluster
	if c.Name == "" {
		return nil
	}
	if c.Node == "" {
		host, err := os.Hostname()
		if err != nil {
			return fmt.Errorf("set cluster.node, because the host's name is unknown: %w", err)
		}
		c.Node = host + "-" + d.firstAddress(cfg)
	}
	d.joining = time.Now()
	d.cluster = cluster.New(cluster.Options{
		Config: c, Plane: d.plane, Control: d.control, Log: d.log, Readiness: d.readiness, Probe: d.probeLinks,
		SavedEdits: d.keptEdits(), ApplyEdits: d.applyEdits,
	})
	d.background(ctx, d.cluster.Run)
	d.onStop(d.cluster.HandOver)
	return nil
}

// probeLinks asks through the kernel's side of each port.
func (d *daemon) probeLinks(vips []netip.Addr, wait time.Duration) ([]arping.Answer, error) {
	var links []arping.Link
	for i, p := range d.control.Snapshot().Config.Ports {
		link := arping.Link{Name: d.kernelLink(i)}
		if d.taps[i] == nil { // the dataplane tags a tap's frames
			link.VLAN = uint16(p.VLAN)
		}
		if link.Name != "" {
			links = append(links, link)
		}
	}
	return arping.Ask(links, vips, wait)
}

// firstAddress tells apart nodes that share a host's name, as those in network namespaces do.
func (d *daemon) firstAddress(cfg *config.Config) string {
	if addresses := cfg.Ports[0].Addresses; len(addresses) > 0 {
		return addresses[0].Addr().String()
	}
	return net.HardwareAddr(d.devices.Ports[0].MAC[:]).String()
}

func (d *daemon) clusterStatus() *report.Cluster {
	if d.cluster == nil {
		return nil
	}
	return d.cluster.Status()
}

// joined reports whether this node may attract traffic: it stands alone, has caught up, or has given up waiting.
func (d *daemon) joined() bool { return d.cluster == nil || d.cluster.Joined() }

// switchConfig goes through the cluster, if there is one, because that owns the overrides.
func (d *daemon) switchConfig(next *config.Config) error {
	if d.cluster == nil {
		return d.control.Apply(next)
	}
	return d.cluster.Apply(next)
}
