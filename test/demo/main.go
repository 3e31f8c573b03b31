// Command demo changes weir's weights under real TCP connections and measures what happens. Run it with `make demo`,
// or with `make demo-cluster` for several nodes.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/weir-lb/weir/test/lab"
)

func main() {
	binary := flag.String("weir", "bin/weir", "the weir binary")
	several := flag.Bool("cluster", false, "show several nodes behind a router")
	flag.Parse()
	run := runSingle
	if *several {
		run = runCluster
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	start := time.Now()
	err := run(ctx, *binary)
	interrupted := ctx.Err() != nil
	stop()
	switch {
	case interrupted:
		fmt.Fprintln(os.Stderr, "\nInterrupted, and cleaned up.")
		os.Exit(130)
	case err != nil:
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
	fmt.Printf("Cleaned up. That took %.0f s.\n", time.Since(start).Seconds())
}

func runSingle(ctx context.Context, binary string) (err error) {
	d := demo{weights: lab.Weights{"a": 50, "b": 30, "c": 20}}
	if d.lab, err = lab.New(lab.Options{Backends: []string{"a", "b", "c"}}); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.lab.Close()) }()
	if d.weir, err = d.lab.StartWeir(ctx, d.lab.Balancer, binary, d.lab.Config(d.weights, lab.VIP4)); err != nil {
		return err
	}
	if err := errors.Join(d.play(ctx), d.weir.Stop()); err != nil {
		return fmt.Errorf("%w\n\nweir's log:\n%s", err, d.weir.Log())
	}
	return nil
}
