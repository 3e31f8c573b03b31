package main

// The experiments on forwarding modes and next hops, with the real binary on net_pcap.

import (
	"context"
	"slices"
)

var otherModes = []string{"dsr", "gre", "gue", "vxlan", "nat"}

func (s *session) pathProbe(ctx context.Context, series, device string, p path) probe {
	return probe{series, func() (float64, error) {
		return s.withDaemonOn(ctx, p, device, "poll", loopedFlows, func(d *daemon) (float64, error) { return d.cost(ctx) })
	}}
}

func (s *session) modes(ctx context.Context) error {
	device, err := s.loopedDevice()
	if err != nil {
		return err
	}
	var probes []probe
	for _, mode := range slices.Insert(slices.Clone(otherModes), 0, "ipip") {
		probes = append(probes, s.pathProbe(ctx, mode, device, path{forward: mode}))
	}
	return s.alternate(s.repeats, probes...)
}

// modeRows has a row for each mode, so the slowest shows by name.
func modeRows() (rows []row) {
	for _, mode := range otherModes {
		rows = append(rows, row{"`" + mode + "` through `weir run`, beside `ipip`", mpps, mode, "ipip", ratioAtLeast(0.8)})
	}
	return rows
}

func (s *session) gateways(ctx context.Context) error {
	device, err := s.loopedDevice()
	if err != nil {
		return err
	}
	return s.alternate(s.repeats, s.pathProbe(ctx, "on the link", device, path{"ipip", 0}), s.pathProbe(ctx, "two gateways", device, path{"ipip", 2}))
}
