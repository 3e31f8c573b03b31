package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

func readHashSeed(v value, c *Config) { c.HashSeed = scalar(v, "weir", anyText) }

func readDPDK(v value, c *Config) {
	o, _ := v.object("lcores", "eal_args", "idle")
	idle := IdleSleep
	if slices.ContainsFunc(c.Ports, func(p Port) bool { return len(p.NICs()) > 0 || p.VMBus != "" }) {
		idle = IdlePoll
	}
	c.DPDK = DPDK{
		Lcores:  readLcores(o.get("lcores")),
		EALArgs: []string{},
		Idle:    enum(o.get("idle"), idle, IdleSleep, IdlePoll),
	}
	for _, arg := range o.get("eal_args").list() {
		c.DPDK.EALArgs = append(c.DPDK.EALArgs, scalar(arg, "", oneLine))
	}
}

func readLcores(v value) []int {
	lcores := []int{}
	seen := unique[int]{}
	for _, item := range v.list() {
		// Counted from 1, because 0 stands for a refused value.
		nth := scalar(item, 0, func(s string) (int, error) {
			cpu, err := parseInt(s, 0, maxCPU)
			return cpu + 1, err
		})
		seen.add(nth, item, "CPU")
		lcores = append(lcores, nth-1)
	}
	return lcores
}

func readFlows(v value, c *Config) {
	o, _ := v.object("capacity", "recent", "tcp_timeout", "udp_timeout")
	c.Flows = Flows{
		Capacity:   o.get("capacity").integer(1_000_000, 1, maxFlows),
		Recent:     o.get("recent").integer(0, minRecent, maxFlows),
		TCPTimeout: o.get("tcp_timeout").duration(30*time.Minute, minFlowTimeout),
		UDPTimeout: o.get("udp_timeout").duration(time.Minute, minFlowTimeout),
	}
}

func readAdmin(v value, c *Config) {
	o, _ := v.object("socket")
	c.Admin.Socket = scalar(o.get("socket"), DefaultSocket, parseSocket)
}

func parseSocket(s string) (string, error) {
	if strings.HasPrefix(s, "@") {
		return "", errors.New("must be a file path: an abstract socket has no permissions, so any user could open it")
	}
	return word(s, maxSocketLen)
}

func readMetrics(v value, c *Config) {
	o, _ := v.object("listen")
	c.Metrics.Listen = scalar(o.get("listen"), "", parseListen)
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9._-]*$`)

func parseListen(s string) (string, error) {
	if s == "" {
		return "", nil
	}
	host, port, err := net.SplitHostPort(strings.TrimSpace(s))
	if _, notIP := netip.ParseAddr(host); err != nil || notIP != nil && !hostName.MatchString(host) {
		return "", errors.New(`must be HOST:PORT, such as "127.0.0.1:9469" or "[::1]:9469"`)
	}
	n, err := parseInt(port, 1, 65535)
	if err != nil {
		return "", fmt.Errorf("the port %w", err)
	}
	return oneLine(net.JoinHostPort(host, strconv.Itoa(n)))
}

func readStateDir(v value, c *Config) { c.StateDir = scalar(v, "", oneLine) }
