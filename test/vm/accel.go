package vm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"
)

const (
	accelVariable = "WEIR_VM_ACCEL"
	kvm, tcg      = "kvm", "tcg" // TCG is QEMU's emulator

	// A KVM that needs longer than this to reach user space gains nothing over emulation.
	probeTimeout = 10 * time.Second
)

// Accelerator returns QEMU's name for what runs the guests, "kvm" or "tcg". WEIR_VM_ACCEL chooses it.
// Without that, the first call tries KVM with a short boot, and says on standard error what came of it.
var Accelerator = sync.OnceValues(func() (string, error) {
	accel, note, err := chooseAccelerator(os.Getenv(accelVariable), probeTimeout)
	if note != "" {
		fmt.Fprintln(os.Stderr, "#", note)
	}
	return accel, err
})

// chooseAccelerator returns a note for the user whenever it had to probe.
func chooseAccelerator(forced string, timeout time.Duration) (accel, note string, err error) {
	if forced == kvm || forced == tcg {
		return forced, "", nil
	}
	if forced != "" {
		return "", "", fmt.Errorf("%s is %q: set it to kvm or tcg, or unset it to try KVM first", accelVariable, forced)
	}
	k, ok := findKernel()
	if !ok {
		return "", "", errors.New("there is no guest kernel: run `scripts/setup.sh vm`")
	}
	dir, err := os.MkdirTemp("", "weir-vm-")
	if err != nil {
		return "", "", err
	}
	defer os.RemoveAll(dir)
	initramfs, err := k.writeInitramfs(dir)
	if err != nil {
		return "", "", err
	}
	if err := probe(kvm, k, initramfs, timeout); err != nil {
		return tcg, fmt.Sprintf("guests are emulated (%s=tcg skips this probe), because KVM failed: %v", accelVariable, err), nil
	}
	return kvm, "guests use KVM", nil
}

// probe boots a guest as far as its first process. QEMU's own fallback is not enough: in some
// nested virtual machines /dev/kvm opens, and the guest then hangs.
func probe(accel string, k kernel, initramfs string, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	// The first process powers the guest off. Only the console tells that from a panic, which also ends QEMU.
	// The guest has two CPUs because starting the second is another place to hang.
	args := machineArguments(accel, k, initramfs, Options{CPUs: 2, KernelArgs: "rdinit=/bin/busybox -- poweroff -f"})
	cmd := exec.CommandContext(ctx, qemuProgram, append(args, "-serial", "stdio")...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	cmd.WaitDelay = time.Second
	var console, complaints bytes.Buffer
	cmd.Stdout, cmd.Stderr = &console, &complaints
	err := cmd.Run()
	switch {
	case ctx.Err() != nil:
		return fmt.Errorf("a guest did not boot in %s", timeout)
	case err != nil:
		return fmt.Errorf("%w: %q", err, bytes.TrimSpace(complaints.Bytes()))
	case !bytes.Contains(console.Bytes(), []byte("reboot: Power down")):
		return errors.New("a guest stopped before its first process")
	}
	return nil
}
