package main

// The driver of VPP's lb plugin. VPP has no device here but its packet generator.

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/weir-lb/weir/test/lab"
)

// vppStartup keeps every socket and file in one folder, and gives the shared memory that folder's name.
const vppStartup = `
unix { nodaemon nosyslog runtime-dir %[1]s cli-listen %[1]s/cli.sock }
api-segment { prefix %[2]s }
socksvr { socket-name %[1]s/api.sock }
statseg { socket-name %[1]s/stats.sock }
cpu { main-core %[3]d }
memory { main-heap-size %[4]dM main-heap-page-size 2M }
buffers { page-size 2M }
plugins { path %[5]s plugin default { disable } plugin lb_plugin.so { enable } }
`

const vppSetup = `create packet-generator interface pg0 hw-addr 02:00:00:00:00:02
set interface ip address pg0 192.0.2.2/24
set interface state pg0 up
set ip neighbor pg0 192.0.2.1 02:00:00:00:00:01 static
ip route add 198.18.0.0/24 via 192.0.2.1 pg0
lb conf ip4-src-address 192.0.2.2 buckets %d timeout 86400
lb vip 198.51.100.1/32 encap gre4 new_len 8192
lb as 198.51.100.1/32 %s
`

// vppStream takes a name, a limit and a range of sources: A-B is in turn, and A+B at random.
const vppStream = `packet-generator new { name %s limit %d size 60-60 source pg0 interface pg0 node ethernet-input data { ` +
	`IP4: 02:00:00:00:00:01 -> 02:00:00:00:00:02 TCP: %s -> 198.51.100.1 TCP: 32768 -> 80 ACK checksum 0 incrementing 6 } }
`

type vpp struct {
	*worker
	build, dir string
}

// bestVPP tries the table that VPP's manual advises, with a bucket for each flow, and two smaller ones, which
// the caches hold better. It keeps the fastest that tracks the flows.
func (s *session) bestVPP(ctx context.Context, build string, flows int) (filledPeer, error) {
	var best *vpp
	var least float64
	advised := 1 << bits.Len(uint(flows-1))
	for _, buckets := range []int{advised, advised / 2, advised / 4} {
		v, err := s.startVPP(ctx, build, flows, buckets)
		var cost float64
		if err == nil {
			cost, err = v.cost(ctx)
		}
		if err == nil && (best == nil || cost < least) {
			best, v, least = v, best, cost
		}
		v.stop()
		if err != nil && (best == nil || !errors.Is(err, errUntracked)) {
			best.stop()
			return nil, err
		}
	}
	return best, nil
}

// startVPP returns what the caller must stop, even with an error.
func (s *session) startVPP(ctx context.Context, build string, flows, buckets int) (*vpp, error) {
	plugins, _ := filepath.Glob(filepath.Join(build, "lib*/vpp_plugins/lb_plugin.so"))
	multiarch, _ := filepath.Glob(filepath.Join(build, "lib/*/vpp_plugins/lb_plugin.so"))
	if plugins = append(plugins, multiarch...); len(plugins) == 0 {
		return nil, fmt.Errorf("%s has no lib/vpp_plugins/lb_plugin.so; set VPP to the folder that holds VPP's bin and lib", build)
	}
	dir, err := os.MkdirTemp(s.dir, "weir-vpp-")
	if err != nil {
		return nil, err
	}
	const bucketBytes, otherMiB = 64, 256
	startup := filepath.Join(dir, "startup.conf")
	text := fmt.Appendf(nil, vppStartup, dir, filepath.Base(dir), s.cpu, otherMiB+buckets*bucketBytes>>20, filepath.Dir(plugins[0]))
	if err := os.WriteFile(startup, text, 0o600); err != nil {
		return nil, err
	}
	v := &vpp{startWorker(ctx, filepath.Join(build, "bin/vpp"), "-c", startup), build, dir}
	if v.err != nil {
		return v, v.err
	}
	if err := lab.Await(ctx, "VPP to start", func() (bool, error) {
		_, err := v.command(ctx, "show version")
		return err == nil, nil
	}); err != nil {
		return v, fmt.Errorf("%w\n%s", err, v.lastWords())
	}
	return v, v.fill(ctx, flows, buckets)
}

func (v *vpp) stop() {
	if v == nil {
		return
	}
	v.worker.stop()
	left, _ := filepath.Glob("/dev/shm/" + filepath.Base(v.dir) + "-*")
	for _, name := range left {
		_ = os.Remove(name) // nothing else can be done about it
	}
}

func (v *vpp) command(ctx context.Context, line string) (string, error) {
	return output(exec.CommandContext(ctx, filepath.Join(v.build, "bin/vppctl"), "-s", filepath.Join(v.dir, "cli.sock"), line))
}

// fill configures VPP, and sends it one packet of each flow.
func (v *vpp) fill(ctx context.Context, flows, buckets int) error {
	var backends []string
	for i := range usual.backends {
		backends = append(backends, fmt.Sprintf("198.18.0.%d", i+1))
	}
	last, _ := netip.AddrFromSlice(binary.BigEndian.AppendUint32(nil, firstClient+uint32(flows-1)))
	script := fmt.Sprintf(vppSetup, buckets, strings.Join(backends, " ")) +
		fmt.Sprintf(vppStream, "fill", flows, "10.0.0.0-"+last.String()) +
		fmt.Sprintf(vppStream, "random", 0, "10.0.0.0+"+last.String()) + "packet-generator enable-stream fill\n"
	file := filepath.Join(v.dir, "setup")
	if err := os.WriteFile(file, []byte(script), 0o600); err != nil {
		return err
	}
	said, err := v.command(ctx, "exec "+file)
	if err != nil {
		return err
	}
	if err := lab.Await(ctx, "VPP to see every flow", func() (bool, error) {
		_, all, err := v.sessions(ctx)
		return all >= float64(flows), err
	}); err != nil {
		return fmt.Errorf("%w\n%s", err, said)
	}
	return nil
}

var vppCounter = regexp.MustCompile(`(packet from existing sessions|first session packet|untracked packet|no server configured): (\d+)`)

// sessions counts the packets that the plugin found in its table, and all that it saw.
func (v *vpp) sessions(ctx context.Context) (existing, all float64, err error) {
	out, err := v.command(ctx, "show lb vips verbose")
	for _, match := range vppCounter.FindAllStringSubmatch(out, -1) {
		n, _ := strconv.ParseFloat(match[2], 64) // they are digits
		if all += n; strings.Contains(match[1], "existing") {
			existing += n
		}
	}
	return existing, all, err
}

func (v *vpp) cost(ctx context.Context) (float64, error) {
	existingBefore, allBefore, err1 := v.sessions(ctx)
	_, err2 := v.command(ctx, "packet-generator enable-stream random")
	time.Sleep(150 * time.Millisecond) // weir has had the caches
	_, err3 := v.command(ctx, "clear runtime")
	time.Sleep(300 * time.Millisecond)
	_, err4 := v.command(ctx, "packet-generator disable-stream random")
	nodes, err5 := v.command(ctx, "show runtime time")
	existing, all, err6 := v.sessions(ctx)
	if err := errors.Join(err1, err2, err3, err4, err5, err6, checkTracked(existing-existingBefore, all-allBefore)); err != nil {
		return 0, err
	}
	return parseVPPNodes(nodes)
}

// vppNode matches a node that has handled packets: its name, their number and the nanoseconds for each.
var vppNode = regexp.MustCompile(`(?m)^(\S+) +[a-z ]+ \d+ +([1-9]\d*) +\d+ +(\S+) +\S+\s*$`)

// parseVPPNodes sums the time of all nodes but the generator's, once it has seen that every packet was sent.
func parseVPPNodes(table string) (sum float64, err error) {
	packets := map[string]string{}
	for _, match := range vppNode.FindAllStringSubmatch(table, -1) {
		name := match[1]
		if packets[name] = match[2]; strings.HasPrefix(name, "pg") {
			continue
		}
		ns, err := strconv.ParseFloat(match[3], 64)
		if err != nil {
			return 0, err
		}
		sum += ns
	}
	for _, name := range []string{"lb4-gre4", "ip4-rewrite", "pg0-tx"} {
		if packets[name] == "" || packets[name] != packets["ethernet-input"] {
			return 0, fmt.Errorf("not every packet passed VPP's node %s:\n%s", name, table)
		}
	}
	return sum, nil
}
