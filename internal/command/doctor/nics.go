package doctor

import (
	"os"
	"path/filepath"
	"regexp"
)

// nics lists the PCI address of every NIC in the config.
func (e *checker) nics() (addresses []string) {
	for _, p := range e.dpdk.Ports {
		addresses = append(addresses, p.NICs()...)
	}
	return addresses
}

// withoutIOMMU reports whether a NIC is bound to uio, or to vfio in its no-IOMMU mode.
func (e *checker) withoutIOMMU(address string) bool {
	if group := e.vfioGroup(address); group != "" {
		return e.read(iommuGroups, group, "name") == "vfio-noiommu"
	}
	return len(e.list(pciDevices, address, "uio")) > 0
}

// deviceNode is the file through which DPDK opens a NIC that is bound to vfio or uio.
func (e *checker) deviceNode(address string) string {
	if uio := e.list(pciDevices, address, "uio"); len(uio) > 0 {
		return "/dev/" + uio[0]
	}
	switch group := e.vfioGroup(address); {
	case group == "":
		return ""
	case e.withoutIOMMU(address):
		return "/dev/vfio/noiommu-" + group
	default:
		return "/dev/vfio/" + group
	}
}

// iceDevices matches the vendor and device IDs of Intel's 800 series, without its virtual functions.
var iceDevices = regexp.MustCompile(`^0x8086:0x(159[1-39ab]|188[8a-e]|189[0-47-9a]|124[89ac-f]|126[1-35-7]|151d|0dbd|579[c-f]|12d[1-358ac-e])$`)

// firmware looks for the package without which DPDK's ice driver refuses a NIC.
func (e *checker) firmware(subject, address string) {
	if !iceDevices.MatchString(e.read(pciDevices, address, "vendor") + ":" + e.read(pciDevices, address, "device")) {
		return
	}
	const file = "intel/ice/ddp/ice.pkg"
	compressed := false
	for _, dir := range []string{"/lib/firmware/updates", "/lib/firmware"} {
		if _, err := os.Stat(e.path(dir, file)); err == nil {
			e.addFinding("firmware", ok, subject+"found "+filepath.Join(dir, file), "")
			return
		}
		others, _ := filepath.Glob(e.path(dir, file) + ".*")
		compressed = compressed || len(others) > 0
	}
	if compressed {
		e.addFinding("firmware", warn, subject+"ice.pkg is compressed, which only some builds of DPDK can read",
			"unpack a copy as /lib/firmware/updates/"+file+" with zstdcat or xzcat")
		return
	}
	e.addFinding("firmware", fail, subject+address+" needs /lib/firmware/"+file,
		"install firmware-intel-misc, firmware-misc-nonfree or linux-firmware; in a container, mount /lib/firmware")
}
