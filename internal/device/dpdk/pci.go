package dpdk

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/weir-lb/weir/config"
)

const pciDevices = "/sys/bus/pci/devices"

// kernelDrivers leave a device to DPDK, or share it.
var kernelDrivers = []string{"vfio-pci", "uio_pci_generic", "igb_uio", "mlx4_core", "mlx5_core", "mana"}

func hasPCI(ports []config.Port) bool {
	return slices.ContainsFunc(ports, func(p config.Port) bool { return p.PCI != "" })
}

// checkPCI returns an error for a device that DPDK would skip silently.
func checkPCI(devices, address string) error {
	if _, err := os.Stat(filepath.Join(devices, address)); err != nil {
		return fmt.Errorf("there is no PCI device %s; `scripts/nic.sh list` and `lspci -D` list them", address)
	}
	driver := "no driver"
	if target, err := os.Readlink(filepath.Join(devices, address, "driver")); err == nil {
		driver = filepath.Base(target)
	}
	if slices.Contains(kernelDrivers, driver) {
		return nil
	}
	if _, err := os.Stat(filepath.Join(devices, address, "iommu_group")); err != nil {
		return fmt.Errorf("PCI device %s has no IOMMU, which vfio needs; turn on VT-d or AMD-Vi in the firmware, "+
			"boot with `intel_iommu=on iommu=pt`, and run `scripts/nic.sh bind %[1]s`", address)
	}
	return fmt.Errorf("PCI device %s is bound to %s, not to vfio-pci; run `scripts/nic.sh bind %[1]s`", address, driver)
}
