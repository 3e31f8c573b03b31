package test

import (
	"bytes"
	"compress/gzip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

// conversations records flows that start, pause for long enough to be established, and go on.
func conversations(t *testing.T, flows int) *recording {
	t.Helper()
	r := record(t)
	r.each(0, flows, syn)
	r.each(0, flows, ack)
	r.pause(5 * time.Second)
	r.each(0, flows, ack)
	return r
}

func asPcapng(t *testing.T, link layers.LinkType, packets []packet) []byte {
	t.Helper()
	var file bytes.Buffer
	w := must(pcapgo.NewNgWriter(&file, link))(t)
	for _, p := range packets {
		check(t, w.WritePacket(p.info(), p.frame))
	}
	check(t, w.Flush())
	return file.Bytes()
}

func gzipped(t *testing.T, data []byte) []byte {
	t.Helper()
	var file bytes.Buffer
	w := gzip.NewWriter(&file)
	must(w.Write(data))(t)
	check(t, w.Close())
	return file.Bytes()
}

func TestReplayKeepsOrderTimesAndBytes(t *testing.T) {
	r := record(t)
	r.pace = 100_001 // finer than net_pcap's microseconds
	r.each(0, 300, syn)
	r.pause(-time.Hour)
	for flow, payload := range []int{1, 1460, 2100, 8960} {
		r.add(r.segment(flow, ack, payload))
	}
	r.pause(10 * 365 * 24 * time.Hour)
	r.each(0, 300, syn)

	status, out := replay(t, configFile(t, evenWeights), r.save())
	want, got := readPackets(t, r.path), readPackets(t, out)
	if len(got) != len(want) || status.Packets.Forwarded != uint64(len(want)) {
		t.Fatalf("%d packets in, %d out: %+v, drops %v", len(want), len(got), status.Packets, status.Drops)
	}
	for i, p := range got {
		if !p.at.Equal(want[i].at) || !bytes.Equal(p.frame[12:], want[i].frame[12:]) {
			t.Fatalf("packet %d: got flow %d at %v, want flow %d at %v", i, p.flow(), p.at, want[i].flow(), want[i].at)
		}
	}
}

func TestReplayGivesTheSameForEveryRunAndFormat(t *testing.T) {
	const flows = 3000
	in, config := conversations(t, flows).save(), configFile(t, evenWeights)
	reload := reloadFlag(flows/2, configFile(t, lab.Weights{"a": 5, "b": 0, "d": 1}))
	want, wantOut := replay(t, config, in, reload)
	if l := want.Lookups; l.Recent == 0 || l.EFD == 0 || l.HRW == 0 {
		t.Errorf("the capture should use every kind of lookup: %+v", l)
	}
	pcap, pcapng := must(os.ReadFile(in))(t), asPcapng(t, layers.LinkTypeEthernet, readPackets(t, in))
	for name, content := range map[string][]byte{
		"a,b=c [d]'\n.pcap": pcap,
		"in.pcapng":         pcapng,
		"in.pcapng.gz":      gzipped(t, pcapng),
	} {
		got, out := replay(t, config, writeFile(t, name, content), reload)
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got\n%+v\nwant\n%+v", name, got, want)
		}
		if !bytes.Equal(must(os.ReadFile(out))(t), must(os.ReadFile(wantOut))(t)) {
			t.Errorf("%q gives another output", name)
		}
	}
}

func TestReplayReloadsAtTheExactPacket(t *testing.T) {
	r := record(t)
	r.pace = 0
	r.each(0, 200, syn)
	only := func(name string) string { return configFile(t, lab.Weights{name: 1}) }
	status, out := replay(t, only("a"), r.save(), reloadFlag(200, only("g")), reloadFlag(0, only("b")),
		reloadFlag(38, only("d")), reloadFlag(38, only("e")), reloadFlag(37, only("c")), reloadFlag(128, only("f")))
	got := ""
	scan(t, out, func(p packet) { got += p.backend() })
	if want := strings.Repeat("b", 37) + "c" + strings.Repeat("e", 90) + strings.Repeat("f", 72); got != want {
		t.Errorf("the packets went to\n%s, want\n%s", got, want)
	}
	if backends := status.Services[0].Backends; len(backends) != 1 || backends[0].Name != "g" {
		t.Errorf("after the last reload the backends are %+v", backends)
	}
}

func TestReplayTimeoutsFollowTheCapture(t *testing.T) {
	const flows = 1000
	drained := configFile(t, lab.Weights{"a": 0, "b": 1})
	for pause, wantOnA := range map[time.Duration][2]int{29 * time.Minute: {flows, flows}, 91 * time.Minute: {0, flows / 100}} {
		r := conversations(t, flows)
		r.pause(pause)
		r.each(0, flows, ack)
		_, out := replay(t, configFile(t, lab.Weights{"a": 1, "b": 0}), r.save(), reloadFlag(3*flows, drained))
		if onA := placements(t, out)[3*flows:].Count("a"); onA < wantOnA[0] || onA > wantOnA[1] {
			t.Errorf("after %v of silence %d flows are remembered, want %d to %d", pause, onA, wantOnA[0], wantOnA[1])
		}
	}
}

func TestReplayAccountsForEveryPacket(t *testing.T) {
	r := record(t)
	whole := slices.Clone(r.segment(0, syn, 100))
	for n := range whole {
		r.add(whole[:n])
	}
	r.add(append(slices.Clone(r.segment(1, ack, 65000)), make([]byte, 5000)...))
	bad := uint64(r.packets)
	r.add(slices.Concat(whole[:12], []byte{0x08, 0x06}, make([]byte, 46))) // ARP
	r.add(whole)

	status, out := replay(t, configFile(t, evenWeights), r.save())
	want := report.Packets{Received: bad + 2, Forwarded: 1, ToKernel: 1, Dropped: bad, Generated: status.Packets.Generated}
	if status.Packets != want {
		t.Errorf("got %+v, want %+v; drops %v", status.Packets, want, status.Drops)
	}
	if n := len(readPackets(t, out)); uint64(n) != want.Forwarded+want.Generated {
		t.Errorf("%d packets written for %+v", n, status.Packets)
	}
}

func TestReplayOfNoPackets(t *testing.T) {
	status, out := replay(t, minimal, record(t).save())
	if status.Packets != (report.Packets{}) || len(readPackets(t, out)) != 0 {
		t.Errorf("got %+v", status.Packets)
	}
}

func TestReplayNeedsNoRootOrNetwork(t *testing.T) {
	testenv.Root(t) // to give it up
	const nobody = 65534
	dir := must(os.MkdirTemp("", "weir-nobody-"))(t)
	defer os.RemoveAll(dir)
	for name, from := range map[string]string{"weir": plainBinary(t), "weir.yaml": minimal} {
		check(t, os.WriteFile(filepath.Join(dir, name), must(os.ReadFile(from))(t), 0o700))
		check(t, os.Chown(filepath.Join(dir, name), nobody, nobody))
	}
	check(t, os.Chown(dir, nobody, nobody))

	cmd := command(t, "replay", "-c", "weir.yaml", "--in", "-", "--out", "out.pcap")
	cmd.Path, cmd.Dir, cmd.Env = "./weir", dir, []string{"TMPDIR=" + dir}
	cmd.Stdin = bytes.NewReader(must(os.ReadFile(conversations(t, 10).save()))(t))
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}, Cloneflags: syscall.CLONE_NEWNET}
	if out := finish(t, cmd).succeeded(t); !strings.Contains(out, "30 received: 30 forwarded") {
		t.Errorf("got %s", out)
	}
	if left := must(os.ReadDir(dir))(t); len(left) != 3 {
		t.Errorf("want the binary, the config and the output; found %v", left)
	}
}

func TestReplayRefusesBadInput(t *testing.T) {
	in, config := conversations(t, 10).save(), configFile(t, evenWeights)
	pcap, pcapng := must(os.ReadFile(in))(t), asPcapng(t, layers.LinkTypeEthernet, readPackets(t, in))
	out, link := writeFile(t, "out.pcap", "precious"), filepath.Join(t.TempDir(), "link")
	check(t, os.Symlink(in, link))
	zipped := gzipped(t, pcap)
	reading := func(content []byte) string { return "--in=" + writeFile(t, "in", content) }
	for _, c := range []struct{ flag, complaint string }{
		{"--in=" + in + ".absent", "no such file"},
		{"--in=" + t.TempDir(), "is a directory"},
		{"--in=" + config, "cannot be read as pcap"},
		{reading(nil), "too short"},
		{reading(slices.Concat(pcap, bytes.Repeat([]byte{0xff}, 16))), "packet 31: the file is damaged"},
		{reading(slices.Concat(pcapng, make([]byte, 16))), "packet 31: the file is damaged"},
		{reading(slices.Concat(zipped[:len(zipped)-8], make([]byte, 8))), "invalid checksum"},
		{reading(asPcapng(t, layers.LinkTypeLinuxUSB, nil)), "cannot take IP packets"},
		{"--out=" + link, "would overwrite"},
		{"--out=" + config, "would overwrite"},
		{"--out=" + filepath.Join(in+".absent", "out"), "no such file"},
		{"--out=/dev/full", "no space"},
		{reloadFlag(31, config), "only 30 packets"},
		{reloadFlag(5, writeFile(t, "bad.yaml", "ports: 1")), "bad.yaml:1"},
		{reloadFlag(5, writeFile(t, "more.yaml", replayConfig(evenWeights)+"flows: {capacity: 5000}")), "flows.capacity"},
	} {
		weir(t, "replay", "-c", config, "--in", in, "--out", out, c.flag).failed(t, 1, c.complaint)
	}
	for path, want := range map[string]string{in: string(pcap), out: "precious", config: replayConfig(evenWeights)} {
		if string(must(os.ReadFile(path))(t)) != want {
			t.Errorf("%s has changed", path)
		}
	}
}
