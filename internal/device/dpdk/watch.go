package dpdk

/*
#include <rte_ethdev.h>
#include "recover.h"
*/
import "C"

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
)

const (
	// watchInterval is how often ports are checked for faults, and a missing interface is looked for.
	watchInterval = 100 * time.Millisecond
	// retryPause follows an attempt to open a device that failed.
	retryPause = time.Second
)

// An interfaceError says that an interface is missing or down, which may well pass.
type interfaceError struct{ error }

// A restartError is a fault from which only a new process can recover.
type restartError struct{ error }

// An OnFault is told why a port is out of use, and is given an empty reason once the port is back.
type OnFault func(port int, reason report.Withheld, detail string)

// AwaitInterfaces returns once each port's kernel interface exists and is up, or ctx ends.
// It leaves all other problems to Start.
func AwaitInterfaces(ctx context.Context, ports []config.Port, onFault OnFault) {
	for i, port := range ports {
		for ctx.Err() == nil {
			_, err := newDevice(port, i, 1, "/")
			if _, waiting := errors.AsType[interfaceError](err); !waiting || checkCapabilities() != nil {
				break
			}
			onFault(i, report.NoInterface, fmt.Sprintf("port %q: %v", port.Name, err))
			time.Sleep(watchInterval)
		}
		onFault(i, "", "")
	}
}

func (r *Runtime) listenForEvents() error {
	return r.check(C.weir_listen(), "listen for the drivers' events")
}

// Watch takes a faulty port out of use, and brings it back as soon as it can, while the lcores go on
// in Serve. It returns nil when ctx ends, or an error if only a new process can open a port again.
func (r *Runtime) Watch(ctx context.Context, onFault OnFault, log *zap.Logger) error {
	var watchers []watcher
	for i, p := range r.Ports {
		if slices.Index(r.Ports, p) == i {
			watchers = append(watchers, watcher{runtime: r, port: p, onFault: onFault, log: log.With(zap.String("port", p.name))})
		}
	}
	for tick := time.Tick(watchInterval); ; {
		select {
		case <-tick:
		case <-ctx.Done():
			return nil
		}
		for i := range watchers {
			if err := watchers[i].step(); err != nil {
				return fmt.Errorf("port %q: %w", watchers[i].port.name, err)
			}
		}
	}
}

// A watcher follows one device.
type watcher struct {
	runtime *Runtime
	port    *Port
	onFault OnFault
	log     *zap.Logger

	retryAt time.Time
	lowMTU  bool
}

// step returns only a restartError.
func (w *watcher) step() error {
	if !w.port.detached {
		if w.port.bond {
			if err := checkMembers(w.port.id); err != nil {
				return err
			}
		}
		reason, detail := w.check()
		if reason == "" {
			return nil
		}
		w.setFault(reason, detail)
		w.setDetached(true)
		if reason == report.PortReset && w.reset() {
			return nil
		}
		w.runtime.remove(w.port)
	}
	if time.Now().Before(w.retryAt) {
		return nil
	}
	switch err := w.runtime.reopen(w.port, w.log); {
	case err == nil:
		w.resume()
	case errors.As(err, new(restartError)):
		return err
	case errors.As(err, new(interfaceError)):
		w.setFault(report.NoInterface, err.Error())
	default:
		w.setFault(report.PortFailed, err.Error())
		w.retryAt = time.Now().Add(retryPause)
	}
	return nil
}

// check says why a port that is in use must leave it, if so.
func (w *watcher) check() (reason report.Withheld, detail string) {
	p := w.port
	switch events := C.weir_take_events(p.id); {
	case events&C.WEIR_EVENT_REMOVED != 0:
		return report.PortFailed, "the device was removed"
	case events&C.WEIR_EVENT_RESET != 0:
		return report.PortReset, "the driver asked for a reset"
	case p.link == nil:
		return "", ""
	}
	now, err := netlink.LinkByName(p.Link)
	_, absent := errors.AsType[netlink.LinkNotFoundError](err)
	switch {
	case absent || err == nil && !p.isBoundTo(now.Attrs()):
		return report.NoInterface, fmt.Sprintf("interface %q was deleted, renamed or replaced", p.Link)
	case err != nil:
		return "", "" // the next check may have more luck
	case p.Filter != nil && p.device.MTU == 0 && now.Attrs().MTU > xdpMaxMTU:
		return report.PortFailed, "the interface's MTU is too high for af_xdp"
	}
	w.checkMTU(now.Attrs().MTU)
	return "", ""
}

// isBoundTo does not trust the index alone, which an interface that comes back may have again.
func (p *Port) isBoundTo(now *netlink.LinkAttrs) bool {
	if now.Index != p.link.Attrs().Index {
		return false
	}
	if p.Filter != nil {
		return now.Xdp != nil && now.Xdp.Attached
	}
	for _, fd := range p.link.sockets {
		address, _ := unix.Getsockname(fd)
		if a, ok := address.(*unix.SockaddrLinklayer); ok && a.Ifindex != now.Index {
			return false
		}
	}
	return true
}

func (w *watcher) checkMTU(mtu int) {
	low := mtu < w.port.device.MTU
	if low && !w.lowMTU {
		w.log.Warn("the interface's MTU has fallen below the port's mtu, and is the limit for now; raise it with `ip link set`",
			zap.Int("interface_mtu", mtu), zap.Int("mtu", w.port.device.MTU))
	}
	w.lowMTU = low
}

func (w *watcher) reset() bool {
	err := w.runtime.reset(w.port, w.log)
	if err == nil {
		w.resume()
	} else {
		w.log.Info("cannot reset the device, so it will be closed and opened again", zap.Error(err))
	}
	return err == nil
}

func (w *watcher) setFault(reason report.Withheld, detail string) {
	if w.port.setFault(detail) {
		w.tell(reason, fmt.Sprintf("port %q: %s", w.port.name, detail))
		w.log.Warn("port is out of use", zap.String("reason", string(reason)), zap.String("detail", detail))
	}
}

func (w *watcher) resume() {
	w.setDetached(false)
	w.port.setFault("")
	w.log.Info("port is back in use")
	w.tell("", "")
}

// tell reports for each of the ports that share the device.
func (w *watcher) tell(reason report.Withheld, detail string) {
	for i, p := range w.runtime.Ports {
		if p == w.port {
			w.onFault(i, reason, detail)
		}
	}
}

func (w *watcher) setDetached(detached bool) {
	w.runtime.gate.between(func() {
		w.port.detached = detached
		for _, q := range w.port.queues { // a bond's queue calls the driver even with nothing to send
			q.c.bond = C.bool(w.port.bond && !detached)
		}
	})
}
