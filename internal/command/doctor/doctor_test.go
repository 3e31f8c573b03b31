package doctor

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/device/dpdk"
)

const (
	nic  = pciDevices + "/0000:3b:00.0"
	pool = "/sys/kernel/mm/hugepages/hugepages-2048kB"
)

// A tree is files by path. "-> x" is a symbolic link, and "absent" takes a file away.
type tree map[string]string

// readyHost has all that a pci port needs.
var readyHost = tree{
	nic + "/driver":                          "-> ../vfio-pci",
	nic + "/iommu_group":                     "-> ../../../../kernel/iommu_groups/7",
	iommuGroups + "/7/devices/0000:3b:00.0":  "",
	pool + "/nr_hugepages":                   "512\n",
	pool + "/free_hugepages":                 "512\n",
	dpdk.PluginDir + "/librte_bus_pci.so.23": "",
	ringPlugin:                               "",
	"/dev/vfio/7":                            "",
	"/proc/self/status":                      "CapEff:\t000001ffffffffff\nCapBnd:\t0\n",
}

const ringPlugin = dpdk.PluginDir + "/librte_mempool_ring.so.23"

func plant(t *testing.T, changes tree) (root string) {
	root = t.TempDir()
	for _, files := range []tree{readyHost, changes} {
		for name, content := range files {
			path := filepath.Join(root, name)
			_, _ = os.MkdirAll(filepath.Dir(path), 0o755), os.RemoveAll(path)
			var err error
			if to, isLink := strings.CutPrefix(content, "-> "); isLink {
				err = os.Symlink(to, path)
			} else if content != "absent" {
				err = os.WriteFile(path, []byte(content), 0o644)
			}
			if err != nil {
				t.Fatal(err)
			}
		}
	}
	return root
}

func TestFindings(t *testing.T) {
	for name, c := range map[string]struct {
		changes tree
		edit    func(*Options)
		// want is a finding's level and check, and says is part of its text.
		want, says string
	}{
		"ready":           {want: "ok binding", says: "vfio-pci"},
		"no device":       {changes: tree{nic: "absent"}, want: "fail binding", says: "lspci -D"},
		"not bound":       {changes: tree{nic + "/driver": "-> ../ixgbe"}, want: "fail binding", says: "nic.sh bind 0000:3b:00.0"},
		"no IOMMU":        {changes: tree{nic + "/driver": "absent", iommuGroups: "absent"}, want: "fail binding", says: "intel_iommu=on"},
		"mellanox":        {changes: tree{nic + "/driver": "-> ../mlx5_core", iommuGroups: "absent"}, want: "warn iommu", says: "VT-d"},
		"pages taken":     {changes: tree{pool + "/resv_hugepages": "510"}, want: "fail huge_pages", says: "4 of 1024 MiB"},
		"no plugin":       {changes: tree{ringPlugin: "-> gone"}, want: "fail plugins", says: "librte-mempool-ring"},
		"no vfio node":    {changes: tree{"/dev/vfio/7": "absent"}, want: "fail permissions", says: "--device /dev/vfio/7"},
		"no-IOMMU mode":   {changes: tree{iommuGroups + "/7/name": "vfio-noiommu\n", "/dev/vfio/7": "absent", "/dev/vfio/noiommu-7": ""}, want: "warn iommu", says: "all of the host's memory"},
		"no uio node":     {changes: tree{nic + "/driver": "-> ../igb_uio", nic + "/uio/uio3": ""}, want: "fail permissions", says: "/dev/uio3"},
		"no ice.pkg":      {changes: tree{nic + "/vendor": "0x8086", nic + "/device": "0x159b"}, want: "fail firmware", says: "ice.pkg"},
		"packed ice.pkg":  {changes: tree{nic + "/vendor": "0x8086", nic + "/device": "0x159b", "/lib/firmware/intel/ice/ddp/ice.pkg.zst": ""}, want: "warn firmware", says: "zstdcat"},
		"mellanox in use": {changes: tree{nic + "/driver": "-> ../mlx5_core", nic + "/net/ens1/upper_bond0": ""}, want: "fail binding", says: "driver: af_xdp"},
		"shared group": {
			changes: tree{iommuGroups + "/7/devices/0000:3b:00.1": "", pciDevices + "/0000:3b:00.1/driver": "-> ../ixgbe"},
			want:    "fail iommu", says: "bind 0000:3b:00.1",
		},
		"far node": {
			changes: tree{nic + "/numa_node": "1", "/sys/devices/system/node/node1/cpulist": "900-907"},
			want:    "warn lcores", says: "900-907",
		},
		"weir has the pages": {changes: tree{pool + "/free_hugepages": "0"}, edit: func(o *Options) { o.Running = true }, want: "ok huge_pages"},
		"no config":          {changes: tree{pool: "absent"}, edit: func(o *Options) { o.Config = nil }, want: "warn huge_pages", says: "reserve"},
		"no capabilities":    {changes: tree{"/proc/self/status": "CapEff:\t1000\n"}, edit: func(o *Options) { o.Config = nil }, want: "warn permissions", says: "lacks CAP_NET_RAW"},
		"absent CPU":         {edit: func(o *Options) { o.Config.DPDK.Lcores = []int{1000} }, want: "fail lcores", says: "choose from"},
		"state in a file":    {edit: func(o *Options) { o.Config.StateDir = "/dev/vfio/7/x" }, want: "fail permissions", says: "another state_dir"},
		"nat without BPF": {
			changes: tree{"/proc/self/status": "CapEff:\t7fffdfffff\n"},
			edit:    func(o *Options) { o.Config.Services = []config.Service{{Forward: config.NAT}} },
			want:    "warn nat", says: "CAP_BPF",
		},
		"nat clients among the backends": {
			edit: func(o *Options) {
				subnet := netip.MustParsePrefix("192.0.2.0/24")
				o.Config.Services = []config.Service{{Forward: config.NAT, Allow: []netip.Prefix{subnet}, Backends: []config.Backend{{Address: subnet.Addr().Next()}}}}
			},
			want: "warn nat", says: "forward: fullnat",
		},
		"nat": {
			edit: func(o *Options) { o.Config.Services = []config.Service{{Forward: config.NAT}} },
			want: "warn forwarding", says: "forwarding=1",
		},
	} {
		t.Run(name, func(t *testing.T) {
			o := Options{Config: &config.Config{Ports: []config.Port{{Name: "wan", PCI: "0000:3b:00.0"}}}}
			if c.edit != nil {
				c.edit(&o)
			}
			r := examine(o, plant(t, c.changes))
			found := slices.ContainsFunc(r.Findings, func(f Finding) bool {
				return f.Level+" "+f.Check == c.want && strings.Contains(f.Message+f.Fix, c.says)
			})
			unhelpful := slices.ContainsFunc(r.Findings, func(f Finding) bool { return (f.Level == ok) != (f.Fix == "") })
			if !found || unhelpful || r.Failures != strings.Count(c.want, fail) {
				t.Errorf("want %s with %q, no other failure and a fix for all; got\n%v", c.want, c.says, r)
			}
		})
	}
}
