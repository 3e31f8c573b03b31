package dpdk

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

const pciDevices = "/sys/bus/pci/devices"

// kernelDrivers leave a device to DPDK, or share it.
var kernelDrivers = []string{"vfio-pci", "uio_pci_generic", "igb_uio", "mlx4_core", "mlx5_core", "mana"}

// checkPCI explains what DPDK would pass over in silence.
func checkPCI(devices, address string) error {
	if _, err := os.Stat(filepath.Join(devices, address)); err != nil {
		return fmt.Errorf("there is no PCI device %s; `lspci -D` lists them", address)
	}
	driver := "no driver"
	if target, err := os.Readlink(filepath.Join(devices, address, "driver")); err == nil {
		driver = filepath.Base(target)
	}
	if !slices.Contains(kernelDrivers, driver) {
		return fmt.Errorf("PCI device %s is bound to %s, not to vfio-pci; run `modprobe vfio-pci` and `dpdk-devbind.py --bind=vfio-pci %[1]s`",
			address, driver)
	}
	return nil
}
