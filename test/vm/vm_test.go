package vm

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

func TestGuest(t *testing.T) {
	testenv.Root(t)
	l, err := lab.New(lab.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	if err := l.AddTap("tap0", false); err != nil {
		t.Fatal(err)
	}
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, []byte("host"), 0o600); err != nil {
		t.Fatal(err)
	}
	g := Boot(t, l, Options{
		Modules:  []string{"virtio_net"},
		QEMUArgs: []string{"-netdev", Tap("tap0"), "-device", "virtio-net-pci,romfile=,netdev=tap0"},
	})

	if out, err := g.Run(t.Context(), "echo guest >>"+file+"; cat "+file); err != nil || out != "hostguest\n" {
		t.Errorf("the guest read %q, %v", out, err)
	}
	if text, _ := os.ReadFile(file); string(text) != "host" {
		t.Errorf("the guest changed the machine's file to %q", text)
	}
	if _, err := g.Run(t.Context(), "exit 3"); err == nil || !strings.Contains(err.Error(), "exit status 3") {
		t.Errorf("a failed script gave %v", err)
	}
	if err := g.SetLink("tap0", false); err != nil {
		t.Error(err)
	}
	if out, err := g.Run(t.Context(), "ip link set eth0 up; cat /sys/class/net/eth0/carrier"); out != "0\n" {
		t.Errorf("with the cable out, the carrier is %q, %v", out, err)
	}
	j, err := g.Start("exec sleep 100")
	if err != nil {
		t.Fatal(err)
	}
	if err := j.Signal(t.Context(), "TERM"); err != nil {
		t.Fatal(err)
	}
	if status, err := j.Wait(t.Context()); status != 128+15 {
		t.Errorf("after SIGTERM: status %d, %v", status, err)
	}
}
