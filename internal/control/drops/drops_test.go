package drops

import (
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

func TestAlarmIsRateLimitedAndLosesNoDrop(t *testing.T) {
	core, logs := observer.New(zap.WarnLevel)
	a, start := alarm{reasons: []string{"oversize", "truncated"}}, time.Now()
	for _, step := range []struct {
		at                        time.Duration
		oversize, truncated, want uint64
	}{
		{0, 0, 0, 0},
		{time.Second, 2, 1, 3},
		{2 * time.Second, 7, 1, 0},
		{2 * time.Minute, 7, 1, 5},
		{4 * time.Minute, 7, 1, 0},
	} {
		a.check(map[string]uint64{"oversize": step.oversize, "truncated": step.truncated, "no_service": 9}, start.Add(step.at), zap.New(core))
		got := logs.TakeAll()
		if len(got) != int(min(step.want, 1)) || len(got) == 1 && got[0].ContextMap()["packets"] != step.want {
			t.Errorf("after %s: logged %v, want a warning of %d packets if any", step.at, got, step.want)
		}
	}
}

func TestOffloadFixNamesTheRightInterface(t *testing.T) {
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool")
	l, err := lab.New(lab.Options{})
	must(t, err)
	defer l.Close()
	must(t, l.Balancer.IP("link add near type veth peer name a;b", "link add nic type bridge"))
	for name, want := range map[string]string{
		lab.Interface: "ethtool -K port2 tx off tso off gso off",
		"near":        "ethtool -K 'a;b' tx off tso off gso off",
		"nic":         "ethtool -K nic gro off lro off",
	} {
		core, logs := observer.New(zap.WarnLevel)
		must(t, l.Balancer.Do(func() error {
			zap.New(core).Warn("", offloadFix(name)...)
			return nil
		}))
		got := logs.All()[0].ContextMap()
		if got["fix"] != want || (got["where"] == "here") == (name == lab.Interface) {
			t.Errorf("%s: got %v, want %s", name, got, want)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
