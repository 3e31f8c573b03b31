// Package daemon is `weir run`: it puts the parts together, reloads them and takes them down.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/signal"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/dataplane"
	"github.com/weir-lb/weir/internal/control/bgp"
	"github.com/weir-lb/weir/internal/control/cluster"
	"github.com/weir-lb/weir/internal/control/liveness"
	"github.com/weir-lb/weir/internal/control/nexthop"
	"github.com/weir-lb/weir/internal/control/readiness"
	"github.com/weir-lb/weir/internal/control/state"
	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/internal/device/tap"
	"github.com/weir-lb/weir/internal/device/xdp"
	"github.com/weir-lb/weir/internal/host/blackhole"
	"github.com/weir-lb/weir/internal/host/process"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/pools"
	"github.com/weir-lb/weir/internal/server/admin"
	"github.com/weir-lb/weir/internal/server/metrics"
	"github.com/weir-lb/weir/internal/server/page"
)

// Options say what to run.
type Options struct {
	ConfigPath string
	// Log may be nil.
	Log *zap.Logger
}

type daemon struct {
	path string
	log  *zap.Logger

	lcores     []int // the CPU of each
	devices    *dpdk.Runtime
	plane      *dataplane.Dataplane
	nextHops   *nexthop.Resolver
	control    *backends.Controller
	blackholes *blackhole.Rules
	taps       []*tap.Device // by port; nil where there is none
	saver      *state.Saver
	liveness   *liveness.Monitor
	readiness  *readiness.Monitor
	metrics    *metrics.Server // nil without metrics.listen
	page       *page.Page      // the same
	firstBGP   bgp.Plan        // read early, applied by startBGP
	bgp        *bgp.Announcer
	cluster    *cluster.Node // nil for a node that stands alone
	// failed takes a fault from which only a new process can recover.
	failed chan error
	// stops undoes what has been started, last first.
	stops []func() error

	reloading sync.Mutex
	reloads   reloadCounter
	// pools has the config file and the edits in force. It changes under reloading.
	pools atomic.Pointer[pools.Merged]
	// settled is set while the cluster's edits are applied. It has the backends whose slow start was over
	// when this node began to join, at joining.
	settled map[poolServer]bool
	joining time.Time
}

// Run forwards until ctx ends or SIGTERM or SIGINT arrives, and then returns nil. SIGHUP reloads.
// After an error the process must exit.
// It takes over the process: its signals, its threads' affinity and its one start of DPDK.
func Run(ctx context.Context, o Options) error {
	ctx, release := signal.NotifyContext(ctx, syscall.SIGTERM, syscall.SIGINT)
	defer release()
	hangups := make(chan os.Signal, 1) // one that arrives during start-up or a reload waits here
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	signal.Ignore(syscall.SIGPIPE) // forwarding outlives the reader of the log

	log := cmp.Or(o.Log, zap.NewNop())
	cfg, _, err := loadConfig(o.ConfigPath, log)
	if err != nil {
		return err
	}
	// Before any device is touched, so that a second weir cannot disturb the first.
	server, err := admin.Listen(cfg.Admin.Socket)
	if err != nil {
		return err
	}
	d := &daemon{path: o.ConfigPath, log: log, failed: make(chan error, 1)}
	if err = d.start(ctx, cfg); err == nil && ctx.Err() == nil {
		server.Serve(d)
		d.log.Info("forwarding", zap.Ints("lcores", d.lcores), zap.Int("services", len(cfg.Services)), zap.String("socket", cfg.Admin.Socket))
		d.notifyReady()
		err = d.serve(ctx, hangups)
		d.notifyStopping()
		d.withdraw()
	}
	// The server goes first, because its requests read the tables that stop unmaps.
	closed, stopped := server.Close(), d.stop()
	if errors.Is(err, errFrozen) && errors.Is(stopped, errFrozen) {
		err = nil // say it once
	}
	if err = errors.Join(err, closed, stopped); err == nil {
		d.log.Info("stopped")
	}
	return err
}

// start returns early, without an error, if ctx ends.
func (d *daemon) start(ctx context.Context, cfg *config.Config) error {
	for _, step := range []func(context.Context, *config.Config) error{
		d.makeReadiness,
		d.prepareBGP,
		d.openState,
		d.restorePools,
		d.listenForMetrics,
		d.awaitInterfaces,
		d.checkSetup,
		d.openDevices,
		d.makeDataplane,
		d.openTaps,
		d.startBlackholes,
		d.startFilters,
		d.followHost,
		d.startControl,
		d.restoreFlows,
		d.addBallast,
		d.watchReadiness,
		d.watchLcores,
		d.startLcores,
		d.watchPorts,
		d.startHealth,
		d.awaitBackends,
		d.startSaving,
		d.joinCluster,
		d.becomeReady,
		d.startBGP,
		d.releaseSources,
		d.watchStatus,
		d.serveMetrics,
		d.feedWatchdog,
	} {
		if ctx.Err() != nil {
			return nil
		}
		if err := step(ctx, cfg); err != nil {
			return err
		}
	}
	return nil
}

func (d *daemon) serve(ctx context.Context, hangups <-chan os.Signal) error {
	for {
		select {
		case <-hangups:
			_, _ = d.Reload(ctx) // it logs the outcome
		case <-d.liveness.Frozen():
			return errFrozen
		case err := <-d.failed:
			return err
		case <-ctx.Done():
			return nil
		}
	}
}

func (d *daemon) stop() (err error) {
	for _, stop := range slices.Backward(d.stops) {
		if err = errors.Join(err, stop()); errors.Is(err, errFrozen) {
			break
		}
	}
	return err
}

func (d *daemon) onStop(stop func()) {
	d.stops = append(d.stops, func() error {
		stop()
		return nil
	})
}

// background runs loops until stop reaches them. They outlive ctx, so that the parts stop in order.
func (d *daemon) background(ctx context.Context, loops ...func(context.Context)) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	for _, loop := range loops {
		running.Go(func() { loop(ctx) })
	}
	d.onStop(func() {
		cancel()
		running.Wait()
	})
}

func (d *daemon) openDevices(_ context.Context, cfg *config.Config) error {
	allowed, err := dpdk.AllowedCPUs()
	if err != nil {
		return err
	}
	if d.lcores = cfg.DPDK.Lcores; len(d.lcores) == 0 {
		d.lcores = allowed[len(allowed)-1:]
	}
	d.devices, err = dpdk.Start(dpdk.Options{Ports: cfg.Ports, Services: cfg.Services, Lcores: d.lcores, EALArgs: cfg.DPDK.EALArgs, Log: d.log})
	if err != nil {
		return err
	}
	d.stops = append(d.stops, d.devices.Close)
	if !d.devices.HugePages {
		d.log.Info("running without huge pages, which is slower; reserve them with sysctl vm.nr_hugepages",
			zap.Int("buffers_mib", d.devices.Memory>>20))
	}
	return process.ReserveCPUs(d.lcores, allowed)
}

func (d *daemon) makeDataplane(_ context.Context, cfg *config.Config) (err error) {
	traits := make([]nic.Traits, len(d.devices.Ports))
	for i, p := range d.devices.Ports {
		traits[i] = p.Traits
		traits[i].Direct = xdp.DirectTable()
	}
	d.plane, err = dataplane.New(dataplane.Options{Flows: cfg.Flows, Ports: traits, Lcores: d.devices.Nodes})
	if err == nil {
		d.stops = append(d.stops, d.plane.Close)
	}
	return err
}
