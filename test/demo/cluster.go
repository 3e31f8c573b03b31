package main

import (
	"context"
	"fmt"
	"os"

	"github.com/weir-lb/weir/test/cluster"
	"github.com/weir-lb/weir/test/lab"
)

func runCluster(ctx context.Context, binary string) error {
	fmt.Printf("A router (bird, with kernel multipath) spreads http://%s over weir nodes that\n", lab.VIP4.Addr())
	fmt.Println("announce it by BGP and talk through NATS. Each has its own network namespace, as do the")
	fmt.Println("client and the servers a to d. A connection is displaced if it has stayed on its server")
	fmt.Println("through a change of weights that would now send it elsewhere.")
	shared, err := cluster.Play(ctx, cluster.Options{Binary: binary, Out: os.Stdout})
	if err != nil {
		return err
	}
	fmt.Println("\nNow the same without `cluster:` in the config.")
	alone, err := cluster.Play(ctx, cluster.Options{Binary: binary, Alone: true, Out: os.Stdout})
	if err != nil {
		return err
	}
	fmt.Printf("\n   %-30s  %12s  %7s\n", "broken connections so far", "with cluster", "without")
	for i, e := range shared {
		fmt.Printf("   %-30s  %12d  %7d\n", e.Name, e.Broken, alone[i].Broken)
	}
	fmt.Println()
	if broken := shared[len(shared)-1].Broken; broken > 0 {
		return fmt.Errorf("%d connections broke in the cluster", broken)
	}
	fmt.Println("Now without a router: the nodes elect one of them to answer ARP and ND for each VIP.")
	return cluster.PlayElection(ctx, binary, os.Stdout)
}
