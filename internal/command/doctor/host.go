package doctor

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/internal/packet/simd"
)

func (e *checker) cpu() {
	switch best := simd.Best(); {
	case simd.Active < best:
		e.addFinding("cpu", warn, fmt.Sprintf("%s holds weir to its %s code, though this CPU runs %s", simd.Env, simd.Active, best), "unset "+simd.Env)
	case best == simd.Portable:
		e.addFinding("cpu", warn, "without AVX2 and BMI2, lookups use the slower portable code", "in a virtual machine, pass the host's CPU through, as with qemu -cpu host")
	default:
		e.addFinding("cpu", ok, "lookups use "+best.String(), "")
	}
}

func (e *checker) lcores() {
	allowed, err := dpdk.AllowedCPUs()
	if err == nil {
		err = e.dpdk.Lcores
	}
	if err != nil {
		e.failWith("lcores", "", err)
		return
	}
	cpus := e.config.DPDK.Lcores
	if len(cpus) == 0 {
		cpus = allowed[len(allowed)-1:]
	}
	if slices.ContainsFunc(allowed, func(cpu int) bool { return !slices.Contains(cpus, cpu) }) {
		e.addFinding("lcores", ok, fmt.Sprintf("CPUs %v can forward, with others left for the rest of weir", cpus), "")
	} else {
		e.addFinding("lcores", warn, fmt.Sprintf("lcores take every CPU, %v, so the rest of weir will interrupt them", cpus), "leave one CPU out of dpdk.lcores, or allow weir one more")
	}
	for _, p := range e.config.Ports {
		for _, address := range p.NICs() {
			if node := e.read(pciDevices, address, "numa_node"); node != "" && node != "-1" {
				e.numaLocality(p.Name, "node"+node, cpus)
			}
		}
	}
}

func (e *checker) numaLocality(port, node string, cpus []int) {
	const nodes = "/sys/devices/system/node"
	local := e.list(nodes, node)
	if len(local) > 0 && slices.ContainsFunc(cpus, func(cpu int) bool { return !slices.Contains(local, fmt.Sprint("cpu", cpu)) }) {
		e.addFinding("lcores", warn, fmt.Sprintf("port %q is on NUMA %s, and not every lcore is", port, node), "choose dpdk.lcores from CPUs "+e.read(nodes, node, "cpulist"))
	}
}

func (e *checker) hugePages() {
	need := e.dpdk.HugeBytes >> 20
	if need == 0 {
		e.addFinding("huge_pages", warn, "dpdk.eal_args turns huge pages off, which is slower", "take --no-huge out of dpdk.eal_args")
		return
	}
	free, total := e.hugePool(2)
	taken := total - free // of the pool that the fix enlarges
	if gigaFree, gigaTotal := e.hugePool(1024); gigaFree > free || e.running && gigaTotal > total {
		free, total = gigaFree, gigaTotal
	}
	message := fmt.Sprintf("%d of %d MiB are free, and packet buffers take %d", free, total, need)
	fix := fmt.Sprintf("sudo scripts/hugepages.sh reserve %d", taken+need)
	switch {
	case free >= need:
		e.addFinding("huge_pages", ok, message, "")
	case e.running && total-free >= need:
		e.addFinding("huge_pages", ok, message+"; weir is running, and that much is in use", "")
	case e.hasNIC():
		e.addFinding("huge_pages", fail, message+"; a pci port cannot do without", fix)
	default:
		e.addFinding("huge_pages", warn, message+"; weir runs without, but slower", fix)
	}
}

// hugePool returns the free and total MiB of one page size. Reserved pages do not count as free.
func (e *checker) hugePool(size int) (free, total int) {
	pool := fmt.Sprintf("/sys/kernel/mm/hugepages/hugepages-%dkB", size<<10)
	return size * (e.number(pool, "free_hugepages") - e.number(pool, "resv_hugepages")), size * e.number(pool, "nr_hugepages")
}

func (e *checker) iommu() {
	switch groups := len(e.list(iommuGroups)); {
	case slices.ContainsFunc(e.nics(), e.withoutIOMMU): // each such port has its own finding
	case groups > 0:
		e.addFinding("iommu", ok, "it is on", "")
	case len(e.config.Ports) > 0 && !e.hasPCI():
		e.addFinding("iommu", ok, "it is off, and no port needs it", "")
	default: // a port that cannot do without it fails its own check
		e.addFinding("iommu", warn, "it is off, and pci ports need it for vfio", "turn on VT-d or AMD-Vi in the firmware, and boot with intel_iommu=on iommu=pt")
	}
}

func (e *checker) plugins() {
	var present []string
	for _, file := range e.list(dpdk.PluginDir) {
		name, _, shared := strings.Cut(strings.TrimPrefix(file, "librte_"), ".so")
		if _, err := os.Stat(e.path(dpdk.PluginDir, file)); shared && err == nil {
			present = append(present, name)
		}
	}
	var missing, packages []string
	for _, name := range e.neededPlugins() {
		if !slices.Contains(present, name) && !slices.Contains(missing, name) {
			missing = append(missing, name)
			packages = append(packages, "'^librte-"+strings.ReplaceAll(name, "_", "-")+"[0-9]+$'")
		}
	}
	if len(missing) == 0 {
		e.addFinding("plugins", ok, "DPDK's drivers are in "+dpdk.PluginDir, "")
		return
	}
	level := fail
	if e.dpdk.OwnPlugins {
		level = warn
	}
	e.addFinding("plugins", level, dpdk.PluginDir+" lacks "+strings.Join(missing, ", "), "sudo apt-get install "+strings.Join(packages, " "))
}

// neededPlugins lists the DPDK drivers that the config needs. It omits NIC drivers, which DPDK picks by
// PCI ID.
func (e *checker) neededPlugins() []string {
	needed := []string{"mempool_ring"}
	for _, p := range e.dpdk.Ports {
		if p.VMBus != "" {
			needed = append(needed, "bus_vmbus", "net_netvsc")
			continue
		}
		if len(p.NICs()) > 0 {
			needed = append(needed, "bus_pci")
			continue
		}
		needed = append(needed, "bus_vdev")
		for _, driver := range []string{"net_af_packet", "net_af_xdp", "net_memif", "net_null", "net_pcap", "net_ring", "net_tap", "net_vhost"} {
			if strings.HasPrefix(p.Device, driver) {
				needed = append(needed, driver)
			}
		}
	}
	return needed
}
