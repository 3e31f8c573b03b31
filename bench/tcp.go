package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"regexp"
	"strings"

	"github.com/weir-lb/weir/test/lab"
)

// labConfig balances HTTP over two backends. iperf3's two connections must reach the same one.
func (s *session) labConfig(l *lab.Lab, idle string) string {
	return l.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4) +
		fmt.Sprintf("  - {name: iperf, vip: %s, port: 5201, backends: [{address: %s}]}\n", lab.VIP4.Addr(), l.Backends[0].IPv4) +
		fmt.Sprintf("dpdk: {lcores: [%d], idle: %s}\n", s.cpu, idle)
}

// nftRules does the same by direct server return, at the earliest hook.
const nftRules = `table netdev balance {
	chain ingress {
		type filter hook ingress device "%[1]s" priority 0;
		ip daddr %[2]s tcp dport 80 ether saddr set %[3]s ether daddr set jhash ip saddr . tcp sport mod 2 map { 0 : %[4]s, 1 : %[5]s } fwd to "%[1]s";
		ip daddr %[2]s tcp dport 5201 ether saddr set %[3]s ether daddr set %[4]s fwd to "%[1]s";
	};
}`

func balanceWithNftables(l *lab.Lab) error {
	var macs [3]net.HardwareAddr
	for i, h := range []*lab.Host{l.Balancer, l.Backends[0].Host, l.Backends[1].Host} {
		err := h.Do(func() error {
			link, err := net.InterfaceByName(lab.Interface)
			if err == nil {
				macs[i] = link.HardwareAddr
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return l.Balancer.Run("nft", fmt.Sprintf(nftRules, lab.Interface, lab.VIP4.Addr(), macs[0], macs[1], macs[2]))
}

func (s *session) tcp(ctx context.Context) error {
	backends := []string{"a", "b"}
	ours, err := lab.New(lab.Options{Backends: backends})
	if err != nil {
		return err
	}
	defer ours.Close()
	// The kernel can keep the offloads that af_packet needs turned off.
	theirs, err := lab.New(lab.Options{Backends: backends, KeepOffloads: true})
	if err != nil {
		return err
	}
	defer theirs.Close()
	_, err = ours.StartWeir(ctx, ours.Balancer, weirBinary, s.labConfig(ours, "sleep"))
	if err := errors.Join(err, balanceWithNftables(theirs)); err != nil {
		return err
	}
	xdp, err := lab.New(lab.Options{Backends: backends})
	if err != nil {
		return err
	}
	defer xdp.Close()
	onXDP := strings.Replace(s.labConfig(xdp, "sleep"), "services:", "    driver: af_xdp\nservices:", 1)
	if _, err = xdp.StartWeir(ctx, xdp.Balancer, weirBinary, onXDP); err != nil {
		return err
	}
	return s.alternate(min(s.repeats, 3), wrk(ctx, "wrk weir", ours), wrk(ctx, "wrk af_xdp", xdp), wrk(ctx, "wrk nftables", theirs),
		iperf(ctx, "iperf3 weir", ours), iperf(ctx, "iperf3 af_xdp", xdp), iperf(ctx, "iperf3 nftables", theirs))
}

func onClient(l *lab.Lab, cmd *exec.Cmd, parse func(string) (float64, error)) (float64, error) {
	var out string
	if err := l.Client.Do(func() (err error) { out, err = output(cmd); return err }); err != nil {
		return 0, err
	}
	return parse(out)
}

func wrk(ctx context.Context, series string, l *lab.Lab) probe {
	return probe{series, func() (float64, error) {
		return onClient(l, exec.CommandContext(ctx, "wrk", "-t1", "-c64", "-d2s", "http://"+lab.VIP4.String()), parseWrk)
	}}
}

var wrkRate = regexp.MustCompile(`Requests/sec:\s+(\S+)`)

// parseWrk is thousands of requests a second.
func parseWrk(out string) (float64, error) {
	rate, err := find(out, wrkRate)
	if err == nil && (rate == 0 || strings.Contains(out, "Socket errors") || strings.Contains(out, "Non-2xx")) {
		err = fmt.Errorf("requests failed:\n%s", out)
	}
	return rate / 1e3, err
}

func iperf(ctx context.Context, series string, l *lab.Lab) probe {
	return probe{series, func() (float64, error) {
		server, err := l.Start(l.Backends[0].Host, "iperf3", "--server", "--one-off", "--forceflush")
		if err != nil {
			return 0, err
		}
		if err := lab.Await(ctx, "iperf3 to listen", func() (bool, error) { return strings.Contains(server.Log(), "listening"), nil }); err != nil {
			return 0, fmt.Errorf("%w\n%s", err, server.Log())
		}
		rate, err := onClient(l, exec.CommandContext(ctx, "iperf3", "--json", "--time=2", "--connect-timeout=5000", "--client", lab.VIP4.Addr().String()), parseIperf)
		return rate, errors.Join(err, server.Kill())
	}}
}

// parseIperf is the Gbit/s that the server received.
func parseIperf(out string) (float64, error) {
	var result struct {
		End struct {
			Received struct {
				Rate float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		}
	}
	if err := json.Unmarshal([]byte(out), &result); err != nil || result.End.Received.Rate == 0 {
		return 0, fmt.Errorf("iperf3 reports no transfer:\n%s", out)
	}
	return result.End.Received.Rate / 1e9, nil
}
