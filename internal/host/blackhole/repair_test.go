package blackhole

import (
	"errors"
	"testing"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

func TestFailedRepairIsAFaultUntilOneWorks(t *testing.T) {
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool")
	l, err := lab.New(lab.Options{})
	must(t, err)
	defer l.Close()
	r := New(zap.NewNop())
	must(t, l.Balancer.Do(func() error {
		defer r.Set(&config.Config{Services: []config.Service{{VIP: lab.VIP4.Addr()}}})
		return r.AddInterface(lab.Interface, 0)
	}))
	must(t, l.Balancer.IP("rule del priority 100"))
	must(t, l.Balancer.Do(func() error {
		// Capabilities belong to the thread, which Do has locked.
		header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
		var all [2]unix.CapUserData
		if err := unix.Capget(&header, &all[0]); err != nil {
			return err
		}
		fewer := all
		fewer[0].Effective &^= 1 << unix.CAP_NET_ADMIN
		dropped := unix.Capset(&header, &fewer[0])
		if fault := r.repair(); !errors.Is(fault, unix.EPERM) {
			t.Errorf("without the capability the fault is %v", fault)
		}
		return errors.Join(dropped, unix.Capset(&header, &all[0]), r.repair())
	}))
	must(t, l.Balancer.IP("rule del priority 100"))
}
