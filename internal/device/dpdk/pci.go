package dpdk

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/weir-lb/weir/config"
)

const (
	pciDevices   = "/sys/bus/pci/devices"
	vmbusDevices = "/sys/bus/vmbus/devices"
)

// kernelDrivers leave a device to DPDK, or share it.
var kernelDrivers = []string{"vfio-pci", "uio_pci_generic", "igb_uio", "mlx4_core", "mlx5_core", "mana"}

// busNames lists the NICs of a port as the EAL's -a names them.
func busNames(p config.Port) []string {
	if p.VMBus != "" {
		return []string{"vmbus:" + p.VMBus}
	}
	return p.NICs()
}

// countNICs counts the NICs that DPDK drives itself, and that so need huge pages.
func countNICs(ports ...config.Port) (n int) {
	for _, p := range ports {
		n += len(busNames(p))
	}
	return n
}

// isNIC reports whether DPDK takes the device from the host, which then needs a tap device.
func (d *device) isNIC() bool { return countNICs(d.Port) > 0 || d.isBond() }

// checkNICs checks each NIC of the device. root is "/" outside tests.
func (d *device) checkNICs(root string) error {
	if d.VMBus != "" {
		return checkVMBus(filepath.Join(root, vmbusDevices), d.VMBus)
	}
	devices := filepath.Join(root, pciDevices)
	for _, address := range d.NICs() {
		if err := checkPCI(devices, address); err != nil {
			return err
		}
		if err := d.checkBifurcated(devices, address); err != nil {
			return err
		}
	}
	return nil
}

func checkVMBus(devices, id string) error {
	if _, err := os.Stat(filepath.Join(devices, id)); err != nil {
		return fmt.Errorf("there is no VMBus device %s; `readlink /sys/class/net/*/device` lists them", id)
	}
	if driver := driverOf(devices, id); driver != "uio_hv_generic" {
		return fmt.Errorf("VMBus device %s is bound to %s; run `driverctl -b vmbus set-override %[1]s uio_hv_generic`", id, driver)
	}
	return nil
}

func driverOf(devices, name string) string {
	target, err := os.Readlink(filepath.Join(devices, name, "driver"))
	if err != nil {
		return "no driver"
	}
	return filepath.Base(target)
}

// checkPCI returns an error for a device that DPDK would skip silently.
func checkPCI(devices, address string) error {
	if _, err := os.Stat(filepath.Join(devices, address)); err != nil {
		return fmt.Errorf("there is no PCI device %s; `scripts/nic.sh list` and `lspci -D` list them", address)
	}
	driver := driverOf(devices, address)
	if slices.Contains(kernelDrivers, driver) {
		return nil
	}
	if _, err := os.Stat(filepath.Join(devices, address, "iommu_group")); err != nil {
		return fmt.Errorf("PCI device %s has no IOMMU, which vfio needs; turn on VT-d or AMD-Vi in the firmware, "+
			"boot with `intel_iommu=on iommu=pt`, and run `scripts/nic.sh bind %[1]s`, or add --no-iommu in a cloud that has none", address)
	}
	return fmt.Errorf("PCI device %s is bound to %s, not to vfio-pci; run `scripts/nic.sh bind %[1]s`", address, driver)
}
