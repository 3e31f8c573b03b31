package main

import "context"

// An experiment measures the series that its rows show.
type experiment struct {
	name string
	run  func(*session, context.Context) error
	rows []row
}

var experiments = []experiment{
	vppPeer.experiment(ratioAtLeast(2), ratioAtLeast(1.7), ratioAtLeast(1.7)),
	katranPeer.experiment(target{}, target{}, target{}),
	{"pcap", (*session).pcap, []row{
		{"`weir run` on net_pcap, beside testpmd macswap", mpps, "pcap", "testpmd", ratioAtLeast(0.5)},
	}},
	{"modes", (*session).modes, modeRows()},
	{"gateways", (*session).gateways, []row{
		{"A tunnel over two gateways, beside one on the link", mpps, "two gateways", "on the link", ratioAtLeast(0.8)},
	}},
	{"pipeline", (*session).pipeline, []row{
		{"IPv6 at 1M flows, beside IPv4", nanoseconds, "ipv6 1M", "ipv4 1M", ratioAtMost(1.3)},
		{"IPv6 at 8M flows, beside IPv4", nanoseconds, "ipv6 8M", "ipv4 8M", ratioAtMost(1.3)},
	}},
	{"traffic", (*session).traffic, []row{
		{"Skewed traffic (Zipf, exponent 1.01), beside uniform", mpps, "skewed", "uniform", target{}},
		{"Mixed sizes, services and IP versions, beside one of each", mpps, "mixed", "uniform", target{}},
	}},
	{"access", (*session).access, []row{
		{"An access list of 100,000 prefixes, beside none", mpps, "access list", "no access list", ratioAtLeast(0.87)},
	}},
	{"fullnat", (*session).fullNAT, []row{
		{"`fullnat` at 1M connections, beside `ipip`", mpps, "fullnat", "ipip beside fullnat", ratioAtLeast(0.7)},
		{"`fullnat` replies, beside the same", mpps, "fullnat replies", "ipip beside fullnat", ratioAtLeast(0.7)},
		{"`fullnat` when every packet opens a connection, beside the same", mpps, "fullnat opening", "ipip beside fullnat", ratioAtLeast(0.25)},
		{"Memory per `fullnat` connection", plain("B"), "fullnat memory", "", atMost(128)},
	}},
	{"efd", (*session).efd, []row{
		{"EFD bulk lookup, beside rte_efd", millionPerSecond, "efd lookup", "rte_efd lookup", ratioAtLeast(1.5)},
		{"EFD batch insert, beside rte_efd", millionPerSecond, "efd insert", "rte_efd insert", ratioAtLeast(8)},
	}},
	{"hrw", (*session).hrw, []row{
		{"HRW with 100 distinct weights, beside 4", nanoseconds, "hrw 100", "hrw 4", ratioAtMost(2)},
	}},
	{"flood", (*session).flood, []row{
		{"SYN flood, beside established flows", mpps, "flood 100", "no flood", ratioAtLeast(0.5)},
		{"SYN flood just after a change, with full tables, beside the same", mpps, "flood after change", "no flood", ratioAtLeast(0.5)},
		{"SYN flood with 1,000 backends, beside the same", mpps, "flood 1000", "no flood", ratioAtLeast(0.25)},
	}},
	{"promotions", (*session).promotions, []row{
		{"Promotions, beside rte_efd inserts", millionPerSecond, "promotions", "rte_efd beside promotions", ratioAtLeast(1)},
	}},
	{"avx2", (*session).avx2, []row{
		{"Pipeline with AVX2, beside AVX-512", nanoseconds, "avx2", "avx512", ratioAtMost(1.5)},
	}},
	{"memory", (*session).memory, []row{
		{"Memory per flow, read by lcores", plain("B"), "memory read", "", atMost(9)},
		{"Memory per flow, in all", plain("B"), "memory", "", atMost(96)},
	}},
	{"weight", (*session).weight, []row{
		{"Weight change to first packet", milliseconds, "weight", "", under(1)},
	}},
	{"stalls", (*session).stalls, []row{
		{"Stalls over 250 µs in 30 s, beside a C loop", plain("stalls"), "stalls", "C loop", twicePlusFive},
	}},
	{"switches", (*session).switches, []row{
		{"An lcore's voluntary context switches in 6 s", plain("switches"), "switches", "", atMost(0)},
		{"The same, with busy loops on the other CPUs", plain("switches"), "switches crowded", "", atMost(0)},
	}},
	{"lcores", (*session).lcores, []row{
		{"Two lcores, beside one", mpps, "two lcores", "one lcore", ratioAtLeast(1.8)},
	}},
	{"idle", (*session).idle, []row{
		{"CPU with `idle: sleep` and no traffic", plain("%"), "idle", "", under(5)},
	}},
	{"restart", (*session).restart, []row{
		{"Restart with 1M flows", milliseconds, "restart", "", atMost(2000)},
	}},
	{"routes", (*session).routes, []row{
		{"CPU with 1M kernel routes that keep changing", plain("%"), "routes cpu", "", under(10)},
		{"Memory added by those routes", plain("MiB"), "routes memory", "", under(32)},
		{"A backend's new MAC in use, among those routes", plain("s"), "routes mac", "", atMost(4)},
	}},
	{"tcp", (*session).tcp, []row{
		{"wrk through af_packet, beside nftables", plain("k req/s"), "wrk weir", "wrk nftables", target{}},
		{"iperf3 through af_packet, beside nftables", plain("Gbit/s"), "iperf3 weir", "iperf3 nftables", target{}},
		{"wrk through af_xdp, beside nftables", plain("k req/s"), "wrk af_xdp", "wrk nftables", ratioAtLeast(1)},
		{"iperf3 through af_xdp, beside nftables", plain("Gbit/s"), "iperf3 af_xdp", "iperf3 nftables", target{}},
	}},
	{"drivers", (*session).drivers, []row{
		{"Packet rate on af_xdp, beside af_packet", mpps, "af_xdp", "af_packet", ratioAtLeast(2)},
	}},
	{"curve", (*session).curve, curveRows()},
	{"consistency", (*session).consistency, nil},
}

// isSeparate reports whether an experiment is a slow one with its own plot. It runs only when named, and is recorded alone.
func isSeparate(name string) bool { return name == "curve" || name == "consistency" }

var curveSizes = []int{10_000, 100_000, 1_000_000, 8_000_000, 32_000_000}

func curveSeries(name string, flows int) string { return "curve " + name + " " + short(flows) }

func curveRows() (rows []row) {
	for _, n := range curveSizes {
		title := "Curve at " + short(n) + " flows, beside rte_hash"
		rows = append(rows, row{title, nanoseconds, curveSeries("weir", n), curveSeries("rte_hash", n), target{}})
	}
	return rows
}
