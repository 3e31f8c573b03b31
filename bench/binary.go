package main

// The experiments with the real binary on net_pcap.

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/test/lab"
)

func (s *session) pcap(ctx context.Context) error {
	device, err := s.loopedDevice()
	if err != nil {
		return err
	}
	return s.alternate(s.repeats,
		probe{"testpmd", func() (float64, error) { return s.testpmd(ctx, device) }},
		probe{"pcap", func() (float64, error) {
			return s.withDaemon(ctx, device, "poll", loopedFlows, func(d *daemon) (float64, error) { return d.cost(ctx) })
		}})
}

// cost is the nanoseconds for each packet that the port sends.
func (d *daemon) cost(ctx context.Context) (float64, error) {
	before, err1 := d.Status(ctx)
	began, err2 := time.Now(), lab.Sleep(ctx, time.Second)
	after, err3 := d.Status(ctx)
	elapsed := time.Since(began)
	if err := errors.Join(err1, err2, err3); err != nil {
		return 0, err
	}
	sent := after.Ports[0].Sent - before.Ports[0].Sent
	if sent == 0 || after.Packets.Dropped != before.Packets.Dropped {
		return 0, fmt.Errorf("weir sent %d packets, with the drops %v", sent, after.Drops)
	}
	return float64(elapsed) / float64(sent), nil
}

var testpmdRate = regexp.MustCompile(`Tx-pps:\s+(\d+)`)

// testpmd is the nanoseconds for each packet that macswap sends, at its best burst size.
func (s *session) testpmd(ctx context.Context, device string) (float64, error) {
	w := startWorker(ctx, "stdbuf", "-oL", "dpdk-testpmd", fmt.Sprintf("--lcores=0@%d,1@%d", s.cpus[0], s.cpu),
		"--in-memory", "--no-pci", "--no-telemetry", "--iova-mode=va", "--vdev", device,
		"--", "-i", "--forward-mode=macswap", "--no-flush-rx", "--total-num-mbufs=16383", "--mbcache=512")
	defer w.stop()
	// testpmd reports the rate since its previous report.
	rate := func(burst int, span time.Duration) (float64, error) {
		if _, err := w.ask(fmt.Sprintf("stop\nset burst %d\nstart\nshow port stats 0", burst), testpmdRate); err != nil {
			return 0, err
		}
		time.Sleep(span)
		return w.ask("show port stats 0", testpmdRate)
	}
	best, most := 0, 0.0
	for _, burst := range []int{16, 32, 64, 128, 256} {
		pps, err := rate(burst, 150*time.Millisecond)
		if err != nil {
			return 0, err
		}
		if pps > most {
			best, most = burst, pps
		}
	}
	if most == 0 {
		return 0, errors.New("it sent nothing")
	}
	pps, err := rate(best, time.Second)
	return 1e9 / pps, err
}

const stallSeconds = 30

func (s *session) stalls(ctx context.Context) error {
	device, err := s.loopedDevice()
	if err != nil {
		return err
	}
	loop := startWorker(ctx, "taskset", "-c", strconv.Itoa(s.cpu), tools+"spin")
	defer loop.stop()
	return s.alternate(1, probe{"stalls", func() (float64, error) {
		return s.withDaemon(ctx, device, "poll", loopedFlows, func(d *daemon) (float64, error) {
			// Keep this program off the lcore's CPU.
			if err := setAffinity(ctx, s.cpus[:len(s.cpus)-1]); err != nil {
				return 0, err
			}
			n, err := d.stalls(ctx)
			return n, errors.Join(err, setAffinity(ctx, s.cpus))
		})
	}}, loop.probe("C loop", strconv.Itoa(stallSeconds)))
}

func setAffinity(ctx context.Context, cpus []int) error {
	_, err := output(exec.CommandContext(ctx, "taskset", "-apc", cpuList(cpus), strconv.Itoa(os.Getpid())))
	return err
}

// stalls counts lcore stalls under ten weight changes and one scrape a second.
func (d *daemon) stalls(ctx context.Context) (float64, error) {
	before, err := d.Status(ctx)
	for i, ticks := 0, time.Tick(time.Second/10); i < 10*stallSeconds && err == nil; i++ {
		<-ticks
		if _, err = d.Override(ctx, "web", "b0", float64(2+i%3)); err == nil && i%10 == 0 {
			err = d.scrape()
		}
	}
	if err != nil {
		return 0, err
	}
	after, err := d.Status(ctx)
	if err != nil {
		return 0, err
	}
	return float64(after.Lcores[0].Stalls - before.Lcores[0].Stalls), nil
}

func (d *daemon) scrape() error {
	response, err := (&http.Client{Timeout: 5 * time.Second}).Get(d.metrics)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the scrape got %s", response.Status)
	}
	_, err = io.Copy(io.Discard, response.Body)
	return err
}

// idle runs on af_packet, whose users get idle: sleep by default.
func (s *session) idle(ctx context.Context) error {
	l, err := lab.New(lab.Options{Backends: []string{"a", "b"}})
	if err != nil {
		return err
	}
	defer l.Close()
	w, err := l.StartWeir(ctx, l.Balancer, weirBinary, s.labConfig(l, "sleep"))
	if err != nil {
		return err
	}
	// The clock of a process's CPU time, as clock_getcpuclockid(3) makes it.
	clock := int32(^w.PID()<<3 | 2)
	return s.alternate(s.repeats, probe{"idle", func() (float64, error) {
		var before, after unix.Timespec
		began := time.Now()
		err := errors.Join(unix.ClockGettime(clock, &before), lab.Sleep(ctx, time.Second), unix.ClockGettime(clock, &after))
		return 100 * float64(after.Nano()-before.Nano()) / float64(time.Since(began)), err
	}})
}
