package vm

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// standIn puts a shell script first on PATH in place of QEMU. It runs only when asked for KVM alone.
func standIn(t *testing.T, script string) {
	dir := t.TempDir()
	text := "#!/bin/bash\n[[ $* == *'-accel kvm '* && $* != *'-accel tcg'* ]] || exit 9\n" + script
	if err := os.WriteFile(filepath.Join(dir, qemuProgram), []byte(text), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
}

func TestKVMIsUsedOnlyIfItBoots(t *testing.T) {
	guestKernel(t)
	for _, c := range []struct {
		name, qemu  string
		timeout     time.Duration
		accel, note string
	}{
		{"boots", "echo reboot: Power down", patience, kvm, "use KVM"},
		{"hangs", "exec sleep 3600", 200 * time.Millisecond, tcg, "did not boot in 200ms"},
		{"is refused", "echo Permission denied >&2; exit 1", patience, tcg, "Permission denied"},
		{"panics", "echo Kernel panic", patience, tcg, "before its first process"},
	} {
		t.Run(c.name, func(t *testing.T) {
			standIn(t, c.qemu)
			accel, note, err := chooseAccelerator("", c.timeout)
			if accel != c.accel || !strings.Contains(note, c.note) || err != nil {
				t.Errorf("got %q, %q, %v; want %q and a note with %q", accel, note, err, c.accel, c.note)
			}
		})
	}
}

func TestForcedAcceleratorIsNotProbed(t *testing.T) {
	standIn(t, "exit 1")
	for _, forced := range []string{kvm, tcg} {
		if accel, note, err := chooseAccelerator(forced, patience); accel != forced || note != "" || err != nil {
			t.Errorf("%s: got %q, %q, %v", forced, accel, note, err)
		}
	}
	if _, _, err := chooseAccelerator("xen", patience); err == nil || !strings.Contains(err.Error(), "kvm or tcg") {
		t.Errorf("an unknown accelerator gave %v", err)
	}
}

// A probe that could never pass would go unnoticed, since every test also passes emulated.
func TestProbePassesWhenTheGuestBoots(t *testing.T) {
	if testing.Short() {
		t.Skip("boots a guest")
	}
	k := guestKernel(t)
	initramfs, err := k.writeInitramfs(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	if err := probe(tcg, k, initramfs, patience); err != nil {
		t.Error(err)
	}
}
