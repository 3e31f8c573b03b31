package metrics

import (
	"maps"
	"runtime"
	"slices"
	"strconv"

	"github.com/weir-lb/weir/internal/packet/simd"
	"github.com/weir-lb/weir/internal/report"
)

// Version is the program's, for weir_build_info. Set it before Listen.
var Version string

// fill names every metric of weir's own. docs/reference/metrics.md must list the same.
func (s *scrapeBuffer) fill(status *report.Status, a *accumulator) {
	s.clear()
	s.row("goversion", runtime.Version(), "simd", simd.Active.String(), "version", Version).
		add("weir_build_info", 1, "Always 1; the labels describe the build.")
	s.packets(status)
	s.flows(status.Flows, status.Lookups)
	s.tables(status)
	s.fullNAT(status)
	for i := range status.Services {
		s.service(&status.Services[i], a)
	}
	for i, lcore := range status.Lcores {
		r := s.row("lcore", strconv.Itoa(i))
		r.count("weir_lcore_packets_total", lcore.Packets, "Frames that the lcore received.")
		r.add("weir_lcore_busy_seconds_total", lcore.BusySeconds, "Time spent on packets; its rate is the lcore's load.")
		r.count("weir_lcore_polls_total", lcore.Polls, "Turns of the lcore's loop.")
	}
	for _, p := range status.Ports {
		s.port(p)
	}
	s.reloads(status.Reloads)
	s.readiness(status.Readiness)
	s.bgp(status.BGP)
	s.cluster(status.Cluster)
}

func (s *scrapeBuffer) packets(status *report.Status) {
	r, p := s.row(), status.Packets
	r.count("weir_received_packets_total", p.Received, "Frames forwarded, handed to the kernel or dropped.")
	r.count("weir_forwarded_packets_total", p.Forwarded, "Frames forwarded.")
	r.count("weir_kernel_packets_total", p.ToKernel, "Frames handed to the kernel.")
	r.count("weir_generated_packets_total", p.Generated, "Frames that weir made itself.")
	for _, reason := range slices.Sorted(maps.Keys(status.Drops)) {
		s.row("reason", reason).count("weir_dropped_packets_total", status.Drops[reason], "Frames dropped.")
	}
	if q := status.QUIC; q != nil {
		r = s.row()
		r.count("weir_quic_routed_packets_total", q.Routed, "Packets sent to the server that their connection ID names.")
		r.count("weir_quic_unroutable_packets_total", q.Unroutable, "Short-header packets whose connection ID names no server.")
	}
}

func (s *scrapeBuffer) flows(f report.Flows, l report.Lookups) {
	step := func(name string, n uint64) {
		s.row("step", name).count("weir_lookups_total", n, "Packets, by the step that named their backend.")
	}
	step("recent", l.Recent)
	step("efd", l.EFD)
	step("hrw", l.HRW)
	s.table("recent", f.Recent, f.RecentCapacity)
	s.table("established", f.Established, f.Capacity)
	r := s.row()
	r.count("weir_untracked_packets_total", f.Untracked, "Packets past a SYN whose flow the recent table had no room for.")
	r.count("weir_evicted_flows_total", f.Evicted, "Flows that gave way to others in a full table.")
	r.count("weir_promoted_flows_total", f.Promoted, "Flows stored in the established table.")
	r.count("weir_failed_inserts_total", f.FailedInserts, "Times that the established table refused a flow.")
	r.count("weir_expired_flows_total", f.Expired, "Established flows that timed out.")
}

func (s *scrapeBuffer) table(name string, used, capacity uint64) {
	r := s.row("table", name)
	r.count("weir_table_flows", used, "Flows in the table.")
	r.count("weir_table_capacity_flows", capacity, "Flows that the table has room for.")
}

func (s *scrapeBuffer) service(service *report.Service, a *accumulator) {
	var usable uint64
	for i := range service.Backends {
		b := &service.Backends[i]
		s.row("backend", b.Name, "service", service.Name).backend(b, a.totals[series{service.Name, b.Name}].traffic)
		if b.Share > 0 {
			usable++
		}
	}
	r, t := s.row("service", service.Name), a.totals[series{service: service.Name}]
	r.count("weir_service_packets_total", t.packets, "Packets of the service, those of removed backends included.")
	r.count("weir_service_bytes_total", t.bytes, "IP bytes of the service, those of removed backends included.")
	r.count("weir_service_active_backends", usable, "Backends that take new flows.")
}

func (r row) backend(b *report.Backend, t traffic) {
	r.count("weir_backend_packets_total", t.packets, "Packets forwarded for the backend.")
	r.count("weir_backend_bytes_total", t.bytes, "IP bytes forwarded for the backend.")
	r.count("weir_backend_flows", b.Flows, "Live flows of the backend.")
	r.add("weir_backend_weight", b.Weight, "The weight in force; 0 drains.")
	r.add("weir_backend_share_ratio", b.Share, "The backend's intended part of its service's new flows.")
	r.flag("weir_backend_overridden", b.Overridden, "1 if the weight comes from a command.")
	r.flag("weir_backend_reachable", b.Reachable, "1 if the MAC of the backend's next hop is known.")
	r.weightFactors(b)
	if b.Clients > 0 {
		r.count("weir_backend_clients", b.Clients, "Clients that persistence ties to the backend.")
	}
	if b.Health != "" {
		r.flag("weir_backend_healthy", b.Health == "up", "1 if the backend passes its health check.")
	}
}

func (s *scrapeBuffer) port(p report.Port) {
	r := s.row("port", p.Name)
	r.flag("weir_port_up", p.LinkUp, "1 if the link is up.")
	r.add("weir_port_speed_bytes_per_second", float64(p.SpeedMbps)*1e6/8, "The link's speed; 0 if down or unknown.")
	r.count("weir_port_received_packets_total", p.Received, "Frames that the device received.")
	r.count("weir_port_sent_packets_total", p.Sent, "Frames that the device sent.")
	r.count("weir_port_missed_packets_total", p.Missed, "Frames lost to a full receive ring.")
	r.count("weir_port_errors_total", p.Errors, "Damaged frames and failed transmissions.")
	r.count("weir_port_no_buffer_total", p.NoBuffer, "Times that the driver found no free buffer.")
	r.count("weir_port_buffers_in_use", p.BuffersInUse, "Packet buffers in use.")
	r.count("weir_port_recoveries_total", p.Recoveries, "Times that the device was reset or opened again.")
}

func (s *scrapeBuffer) readiness(r *report.Readiness) {
	if r == nil {
		return
	}
	s.row().flag("weir_ready", r.Ready, "1 if the node can forward.")
	if !r.Ready {
		s.row("reason", string(r.Reason)).add("weir_not_ready", 1, "Always 1; says why the node cannot forward.")
	}
	for _, vip := range r.VIPs {
		s.row("vip", vip.Address.String()).flag("weir_vip_ready", vip.Ready, "1 if the node can forward the VIP.")
	}
}

func (s *scrapeBuffer) reloads(r *report.Reloads) {
	if r == nil {
		r = new(report.Reloads)
	}
	const name, help = "weir_reloads_total", "Attempts to apply the config file."
	s.row("result", "applied").count(name, r.Applied, help)
	s.row("result", "failed").count(name, r.Failed, help)
	s.row().flag("weir_last_reload_successful", r.LastError == "", "0 if the latest reload failed.")
}

func (s *scrapeBuffer) bgp(b *report.BGP) {
	if b == nil {
		return
	}
	for _, p := range b.Peers {
		r := s.row("peer", p.Name())
		r.flag("weir_bgp_peer_up", p.State == report.Established, "1 if the session is established.")
		r.count("weir_bgp_peer_sessions_total", p.Sessions, "Times that the session has come up.")
		r.add("weir_bgp_peer_announced_vips", float64(p.Announced), "VIPs that the peer has been given.")
		if p.BFD != "" {
			r.flag("weir_bgp_peer_bfd_up", p.BFD == report.BFDUp, "1 if BFD with the peer is up.")
			r.count("weir_bgp_peer_bfd_failures_total", p.BFDFailures, "Times that BFD has found the path to the peer dead.")
		}
	}
	for _, vip := range b.VIPs {
		s.row("vip", vip.Address.String()).flag("weir_bgp_vip_announced", vip.Announced, "1 if some peer has been given the VIP.")
		if !vip.Announced {
			s.row("reason", string(vip.Reason), "vip", vip.Address.String()).add("weir_bgp_vip_withheld", 1, "Always 1; says why the VIP is not announced.")
		}
	}
	for _, source := range b.Sources {
		s.row("source", source.Address.String()).flag("weir_bgp_source_announced", source.Announced, "1 if some peer has been given the fullnat source.")
	}
}

func (s *scrapeBuffer) cluster(c *report.Cluster) {
	if c == nil {
		return
	}
	r := s.row()
	r.flag("weir_cluster_connected", c.Connected, "1 if NATS is in reach.")
	r.flag("weir_cluster_caught_up", c.CaughtUp, "1 once this node has had all that the others shared.")
	r.add("weir_cluster_nodes", float64(len(c.Nodes)), "Nodes that this one knows of, itself included.")
	r.add("weir_cluster_warnings", float64(len(c.Warnings)), "Warnings about the cluster in weir status.")
	r.count("weir_cluster_sent_records_total", c.Sent, "Flow records sent.")
	r.count("weir_cluster_received_records_total", c.Received, "Flow records received.")
	r.count("weir_cluster_bad_records_total", c.Bad, "Records skipped as invalid.")
	for _, n := range c.Nodes {
		r := s.row("node", n.Name)
		r.add("weir_cluster_node_silent_seconds", n.SeenSeconds, "Time since the node was last heard of.")
		r.flag("weir_cluster_node_differs", len(n.Differs) > 0, "1 if the node's seed, mapping version or backends are not this one's.")
	}
	for _, v := range c.VIPs {
		vip := v.Address.String()
		s.row("vip", vip).flag("weir_cluster_vip_owned", v.Owned, "1 if this node answers ARP or ND for the VIP.")
		s.row("backup", v.Backup, "owner", v.Owner, "vip", vip).add("weir_cluster_vip_info", 1, "Always 1; names the VIP's owner and backup.")
	}
}
