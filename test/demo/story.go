package main

import (
	"context"
	"fmt"
	"maps"
	"strings"

	"github.com/weir-lb/weir/test/lab"
)

const (
	newFlows  = 10000 // a share measured on this many has a standard error of at most 0.5 points
	heldFlows = 300
)

type demo struct {
	lab     *lab.Lab
	weir    *lab.Weir
	held    *lab.Held
	weights lab.Weights
	sample  lab.Placement // of new flows, under weights
}

func (d *demo) play(ctx context.Context) (err error) {
	fmt.Printf("weir is balancing http://%s on DPDK (af_packet), between a client and\n", lab.VIP4.Addr())
	fmt.Println("three HTTP servers, each in its own network namespace.")

	fmt.Printf("\n1. Make %d connections\n", newFlows)
	if err = d.measureSplit(ctx); err != nil {
		return err
	}

	fmt.Printf("\n2. Hold %d more open, each sending requests all the time\n\n", heldFlows)
	if d.held, err = d.lab.Client.Hold(ctx, lab.VIP4, heldFlows); err != nil {
		return err
	}
	defer d.held.Close()
	if err = d.weir.AwaitEstablished(ctx, heldFlows); err != nil {
		return err
	}
	p := d.held.Placement
	fmt.Printf("   %d are on a, %d on b and %d on c.\n", p.Count("a"), p.Count("b"), p.Count("c"))

	fmt.Printf("\n3. Raise c's weight from %g to 60, and connect again from the ports of step 1\n", d.weights["c"])
	if err = d.change(ctx, "c", 60); err != nil {
		return err
	}
	fmt.Println("\n4. Drain a, and connect again")
	if err = d.change(ctx, "a", 0); err != nil {
		return err
	}
	return d.conclude(ctx)
}

func (d *demo) measureSplit(ctx context.Context) (err error) {
	if d.sample, err = d.lab.Client.Sample(ctx, lab.VIP4, newFlows); err != nil {
		return err
	}
	fmt.Println("\n   backend  weight  intended  measured")
	for _, b := range d.lab.Backends {
		share := d.sample.Share(b.Name)
		row := fmt.Sprintf("   %-7s  %6g  %7.1f%%  %7.1f%%  %s", b.Name, d.weights[b.Name],
			100*d.weights.Share(b.Name), 100*share, strings.Repeat("█", int(50*share+0.5)))
		fmt.Println(strings.TrimRight(row, " "))
	}
	return nil
}

func (d *demo) change(ctx context.Context, backend string, weight float64) error {
	oldWeights, oldSample := maps.Clone(d.weights), d.sample
	d.weights[backend] = weight
	if err := d.weir.Reload(ctx, d.lab.Config(d.weights, lab.VIP4)); err != nil {
		return err
	}
	if err := d.measureSplit(ctx); err != nil {
		return err
	}
	moved, strays := oldSample.Moved(d.sample, backend)
	fmt.Printf("\n   new flows moved:  %.1f%% (the minimum is %.1f%%), %d of them between other backends\n",
		100*moved, 100*oldWeights.MinimumMoved(d.weights), strays)
	fmt.Printf("   held connections: %d of %d broken, counting the %d on %s\n",
		len(d.held.Check(ctx)), heldFlows, d.held.Placement.Count(backend), backend)
	return ctx.Err()
}

func (d *demo) conclude(ctx context.Context) error {
	breaks := d.held.Check(ctx)
	status, err := d.weir.Status(ctx)
	if err != nil {
		return err
	}
	fmt.Printf("\nweir forwarded %d packets: %d placed by HRW, %d by recent flows, %d by EFD.\n",
		status.Packets.Forwarded, status.Lookups.HRW, status.Lookups.Recent, status.Lookups.EFD)
	fmt.Printf("The held connections got %d answers from the backend they started on.\n", d.held.Requests())
	fmt.Printf("\n%d broken connections\n\n", len(breaks))
	if len(breaks) > 0 {
		return fmt.Errorf("a connection to %s broke: %w", breaks[0].Backend, breaks[0].Cause)
	}
	return nil
}
