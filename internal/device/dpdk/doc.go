// Package dpdk holds all of weir's cgo: it starts DPDK, opens ports and gives each lcore a nic.Queue
// on each of them. DPDK starts once per process, so a test that needs its own start runs itself again.
//
//	rt, err := dpdk.Start(dpdk.Options{
//		Ports:    []config.Port{{Name: "in", Vdev: "net_pcap0,rx_pcap=in.pcap,tx_pcap=out.pcap"}},
//		Lcores:   nil,  // CPUs; none gives one lcore that is not pinned
//		EALArgs:  nil,
//		MaxFrame: 9018, // optional: frames up to this size (at most MaxFrame) fit one mbuf
//		NoHuge:   true, // leave huge pages alone
//		Log:      log,  // nil is silent
//	})
//	defer rt.Close()             // closes the ports, which completes a capture file
//	leave, err := rt.Enter(0)    // the calling goroutine becomes lcore 0 until it calls leave
//	queues := rt.Queues(0)       // []nic.Queue, one per port
//	port := rt.Ports[0]          // MAC, MTU, Traits, Status
//	at := rt.Timestamp(mbuf)     // time.Time at which net_pcap's packet was captured
//	leaked := rt.MbufsInUse()
package dpdk
