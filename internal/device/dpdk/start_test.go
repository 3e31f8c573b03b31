package dpdk

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
)

func TestStartNamesCauseAndFix(t *testing.T) {
	allowed, err := AllowedCPUs()
	must(t, err)
	ring := vdev("net_ring0")
	for name, c := range map[string]struct {
		options Options
		want    []string
	}{
		"interface": {Options{Ports: []config.Port{{Name: "wan", Interface: "weir-absent"}}}, []string{`port "wan"`, `no interface "weir-absent"`, "ip link"}},
		"cpu":       {Options{Ports: ring, Lcores: []int{1023}}, []string{"CPU 1023", "choose from"}},
		"driver":    {Options{Ports: vdev("net_absent0")}, []string{"net_absent0", "plugin"}},
		"file":      {Options{Ports: vdev("net_pcap0,rx_pcap=/absent.pcap")}, []string{"/absent.pcap", "No such file"}},
		"queues":    {Options{Ports: vdev("net_pcap0,tx_pcap=/dev/null"), Lcores: []int{allowed[0], allowed[0]}}, []string{"2 lcores", "has 1", "dpdk.lcores"}},
		"argument":  {Options{Ports: ring, EALArgs: []string{"--absent"}}, []string{"unrecognized option '--absent'", "dpdk.eal_args"}},
		"lcores":    {Options{Ports: ring, EALArgs: []string{"-l0"}}, []string{"dpdk.lcores"}},
		"memory":    {Options{Ports: ring, NoHuge: true, EALArgs: []string{"-m", "8"}}, []string{"packet buffers", "MiB"}},
	} {
		t.Run(name, func(t *testing.T) {
			inSubprocess(t, nil, func() {
				_, err := Start(c.options)
				wantError(t, err, c.want...)
			})
		})
	}
}

func TestCheckPCI(t *testing.T) {
	const address = "0000:3b:00.0"
	devices := t.TempDir()
	wantError(t, checkPCI(devices, address), "no PCI device", "lspci")
	must(t, os.Mkdir(filepath.Join(devices, address), 0o700))
	wantError(t, checkPCI(devices, address), "no IOMMU", "intel_iommu=on")
	must(t, os.Mkdir(filepath.Join(devices, address, "iommu_group"), 0o700))
	wantError(t, checkPCI(devices, address), "no driver", "nic.sh bind "+address)
	driver := filepath.Join(devices, address, "driver")
	must(t, os.Symlink("../drivers/ixgbe", driver))
	wantError(t, checkPCI(devices, address), "bound to ixgbe")
	must(t, os.Remove(driver))
	must(t, os.Symlink("../drivers/vfio-pci", driver))
	must(t, checkPCI(devices, address))
}

func TestEALArgs(t *testing.T) {
	pci := []config.Port{{PCI: "0000:3b:00.0"}}
	for _, c := range []struct {
		ports      []config.Port
		huge       bool
		user, want string
	}{
		{nil, false, "", "--no-telemetry --no-huge --no-shconf -m 64 --no-pci --iova-mode=va"},
		{nil, false, "--no-huge -m512 --telemetry", "--no-shconf --no-pci --iova-mode=va --no-huge -m512 --telemetry"},
		{pci, true, "", "--no-telemetry --in-memory -a 0000:3b:00.0"},
		{pci, true, "--huge-dir=/h -a 0000:3b:00.0,x=1", "--no-telemetry --huge-dir=/h -a 0000:3b:00.0,x=1"},
	} {
		args, err := ealArgs(Options{Ports: c.ports, Lcores: []int{200, 3}, EALArgs: strings.Fields(c.user)}, c.huge, 64*mebibyte)
		must(t, err)
		if got, want := strings.Join(args, " "), "weir --lcores=0@200 --log-level=*:warning "+c.want; got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}
