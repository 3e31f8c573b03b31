// Package vm boots the distribution's kernel under QEMU, for tests that need what the
// machine's own may lack: tunnels, vfio, an IOMMU.
//
// The guest's root is the machine's, read-only under a layer in memory. So every program and
// file is at its usual path and modprobe works, but write a file before the guest looks for it:
// the guest caches what it sees. Its only network is the taps of a lab.
package vm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

// patience outlasts a boot or a command without KVM on a busy machine.
const patience = 3 * time.Minute

const qemuProgram = "qemu-system-x86_64"

// Options describes a guest.
type Options struct {
	// CPUs defaults to 1 and MemoryMiB to 512.
	CPUs, MemoryMiB int
	// Modules are loaded before Boot returns.
	Modules []string
	// KernelArgs is added to the kernel's command line.
	KernelArgs string
	// QEMUArgs adds devices to a q35 machine that is ready for an intel-iommu. A NIC is
	// "-netdev", Tap(name), "-device", "virtio-net-pci,romfile=,netdev=" + name.
	QEMUArgs []string
}

// Tap is the -netdev value for a tap that Lab.AddTap made. Its id is the tap's name.
func Tap(name string) string {
	return fmt.Sprintf("tap,id=%s,ifname=%[1]s,script=no,downscript=no", name)
}

// Guest is a running virtual machine.
type Guest struct {
	dir    string
	qemu   *lab.Process
	serial net.Conn
	jobs   atomic.Int64
}

// Boot starts a guest beside the lab's bridge and waits until it takes commands. QEMU ends with
// the test, or with this process. A failed test logs the guest's console.
func Boot(tb testing.TB, l *lab.Lab, o Options) *Guest {
	tb.Helper()
	k := guestKernel(tb)
	g := &Guest{}
	tb.Cleanup(func() {
		if tb.Failed() && g.qemu != nil {
			tb.Logf("the guest's console:\n%s", g.Console())
		}
		if err := g.close(); err != nil {
			tb.Error(err)
		}
	})
	if err := g.boot(tb.Context(), l, k, o); err != nil {
		tb.Fatal(err)
	}
	return g
}

func guestKernel(tb testing.TB) kernel {
	tb.Helper()
	k, ok := findKernel()
	if !ok {
		testenv.Missing(tb, "QEMU and a guest kernel, which `make test-vm` sets up")
	}
	return k
}

func (g *Guest) boot(ctx context.Context, l *lab.Lab, k kernel, o Options) error {
	accel, err := Accelerator()
	if err != nil {
		return err
	}
	// A test's own folder can be too long a path for a socket.
	if g.dir, err = os.MkdirTemp("", "weir-vm-"); err != nil {
		return err
	}
	if err = os.Mkdir(g.path("jobs"), 0o700); err != nil {
		return err
	}
	initramfs, err := k.writeInitramfs(g.dir)
	if err != nil {
		return err
	}
	if g.qemu, err = l.Start(l.Switch(), qemuProgram, g.arguments(accel, k, initramfs, o)...); err != nil {
		return err
	}
	err = g.await(ctx, "the guest to boot", func() bool {
		_, err := os.Stat(g.path("jobs/ready"))
		return err == nil
	})
	if err != nil {
		return err
	}
	if g.serial, err = net.Dial("unix", g.path("serial")); err != nil {
		return err
	}
	for _, module := range o.Modules {
		if _, err = g.Run(ctx, "modprobe "+module); err != nil {
			return err
		}
	}
	return nil
}

// machineArguments describes the machine and its kernel, without devices.
func machineArguments(accel string, k kernel, initramfs string, o Options) []string {
	return []string{
		"-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-nic", "none",
		"-machine", "q35,kernel-irqchip=split", "-accel", accel, "-cpu", "max",
		"-smp", strconv.Itoa(cmp.Or(o.CPUs, 1)), "-m", strconv.Itoa(cmp.Or(o.MemoryMiB, 512)),
		"-kernel", k.image(), "-initrd", initramfs,
		// The timer check fails when the machine is busy. The rest only shortens the boot.
		"-append", "console=ttyS0 quiet panic=-1 no_timer_check mitigations=off cryptomgr.notests " + o.KernelArgs,
	}
}

func (g *Guest) arguments(accel string, k kernel, initramfs string, o Options) []string {
	args := append(machineArguments(accel, k, initramfs, o),
		"-serial", "file:"+g.path("console"),
		"-serial", "unix:"+g.path("serial")+",server=on,wait=off",
		"-qmp", "unix:"+g.path("qmp")+",server=on,wait=off")
	args = append(args, o.QEMUArgs...) // an IOMMU must come before the other devices
	return append(args,
		"-fsdev", "local,id=host,path=/,security_model=none,readonly=on,multidevs=remap",
		"-device", "virtio-9p-pci,fsdev=host,mount_tag=host,addr=1d",
		"-fsdev", "local,id=jobs,security_model=none,path="+g.path("jobs"),
		"-device", "virtio-9p-pci,fsdev=jobs,mount_tag=jobs,addr=1e")
}

func (g *Guest) path(name string) string { return filepath.Join(g.dir, name) }

// await polls until done, the end of QEMU, or the end of patience.
func (g *Guest) await(ctx context.Context, what string, done func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for !done() {
		if err := errors.Join(g.qemu.Alive(), lab.Sleep(ctx, 20*time.Millisecond)); err != nil {
			return fmt.Errorf("waiting for %s: %w", what, err)
		}
	}
	return nil
}

// Console returns what QEMU and the guest's kernel have printed.
func (g *Guest) Console() string { return g.qemu.Log() + g.read("console") }

// read returns a file's text so far: none if the guest has yet to make it.
func (g *Guest) read(name string) string {
	text, _ := os.ReadFile(g.path(name))
	return string(text)
}

func (g *Guest) close() (err error) {
	if g.serial != nil {
		g.serial.Close()
	}
	if g.qemu != nil {
		err = g.qemu.Kill()
	}
	return errors.Join(err, os.RemoveAll(g.dir))
}
