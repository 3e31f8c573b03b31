// Command bench measures weir beside its baselines. Run it through `make bench`, which builds what it
// runs and reserves huge pages. docs/reference/performance.md has the results and the common set-up.
//
// # Experiments
//
//   - vpp and katran: pipeline beside those load balancers. See Peers below.
//   - pcap: the packets that `weir run` and testpmd's macswap send in 1 s. Both get the same net_pcap
//     arguments: infinite_rx over 4,096 shuffled flows, and no output file. testpmd uses the best of five
//     burst sizes.
//   - modes: `weir run` as in pcap, in each forwarding mode, with the backends on the link. nat gets
//     requests only.
//   - gateways: the same with ipip, with the backends on the link and behind two gateways of equal weight.
//   - pipeline: the real lcore loop, from parse to rewrite, on a queue in memory for 0.3 s, with the
//     writer running. Every packet must be forwarded.
//   - traffic: as pipeline. Skewed traffic repeats a sequence of 16M packets, drawn beforehand from 1M flows by
//     Zipf's law. Mixed traffic is uniform over 64 services of 100 backends, half of them IPv6, with IP packets of
//     the least size, 576 and 1,400 bytes in the ratio 7:4:1. Its queue writes 80 bytes a packet, which counts against weir.
//   - access: the pipeline with clients from the whole IPv4 range, with and without 100,000 denied addresses among them.
//   - fullnat: as pipeline, with four sources and 1M connections that have been through a handshake. Replies come in a
//     shuffled order that repeats, and leave through a gateway. For opening, every packet is a new SYN, in a table with room for 1M more, so each
//     evicts a half-open connection. Only forwarded packets count, and they must be 95%. Memory is measured as "in all" below, with a full table.
//   - efd: bulk lookups with key hashing, and filling an empty table, with 1M keys of 16 bytes. weir
//     stores 32-bit values and rte_efd 8-bit ones. rte_efd has no batch insert.
//   - hrw: PickBulk of 64 keys among 100 nodes, with the weights 1 to 100 and with 1 to 4.
//   - flood: as pipeline, but every packet is the SYN of a new flow. All rows are compared with
//     established flows and 100 backends. For the row after a change, handshakes first overflow the
//     full tables, and then a weight changes.
//   - promotions: a running lcore gets a SYN and an ACK of ever new flows. The real writer takes a table
//     of capacity 1.5M from 1M flows to 1.45M, or as far as it gets in 5 s. rte_efd fills an empty table
//     with 1M keys.
//   - avx2: as pipeline, on one table with each instruction set. It needs a CPU with AVX-512.
//   - memory: once, at a capacity of 1M. "Read by lcores" is the EFD table's online half, the activity
//     filters in use and one recent table's buckets; a recent table's entries are read only for young
//     flows. "In all" is the growth of resident memory when the process builds a dataplane and overloads it:
//     every table, the counters, the writer's working space and the rounding to huge pages, but not
//     DPDK's packet buffers.
//   - weight: from the controller's call to the first burst that a busy lcore sends under the new weight,
//     with 1,000 backends and tables that overflow. A sample is the median of 41 changes. The admin socket's round trip is left out.
//   - stalls: the growth of the lcore's stalls counter, with `weir run` forwarding as in pcap while it
//     takes ten weight changes and one scrape a second. Then a C loop reads the clock on the same CPU,
//     with nothing else running. Once each.
//   - switches: the growth of the lcore thread's voluntary_ctxt_switches, with `weir run` forwarding as in
//     pcap. Once alone, and once with four busy loops for each other CPU.
//   - lcores: as pipeline, with two lcores on their own queues and the same flows.
//   - idle: the CPU time of the whole `weir run` process over 1 s, on an af_packet port.
//   - routes: the real binary on af_packet with `idle: sleep`, while `ip` deletes and adds 5,000 of 1M IPv6
//     routes without a pause. CPU time and resident memory are those of the whole process.
//   - restart: the real binary on net_pcap without huge pages, from SIGTERM, through the last save and the
//     next start, until status shows a packet of a restored flow. At most three repeats. By itself it is
//     `go test ./test/restart -run '^$' -bench Restart -benchtime 5x`.
//   - tcp: wrk with 64 connections to two Go servers, and one iperf3 stream towards a server, for 2 s each
//     and at most three repeats. weir uses dsr on each driver, with idle: sleep. nftables rewrites the MAC
//     at ingress and tracks no flows. Its veth links keep their offloads, which weir needs off. Client,
//     balancer and servers are namespaces that share the CPUs.
//   - drivers: the packets that `weir run` forwards by dsr in 1 s, on a bare veth pair with idle: poll. Another
//     CPU sends it 60-byte frames of 1,024 flows through a packet socket, and also runs the kernel's receive
//     path, so the sender can be the limit. A veth has no zero-copy mode.
//   - curve: pipeline and both baselines' lookups, from 10k to 32M flows.
//   - consistency: the connections that changes break, against load. See package bench/consistency.
//
// # Peers
//
// The user supplies the builds. Each side gets 60-byte TCP packets of 10k, 1M or 8M established flows in uniformly
// random order, for one VIP with 100 backends, on the same CPU. weir uses the peer's encapsulation: gre beside VPP,
// and ipip beside Katran. A sample fails unless the peer's own counters show that it sent every packet, and
// found the flows of 99.5% in its table. weir's table must hold the same share.
//
// No side pays for making its packets:
//
//   - weir: its queue is timed alone, and subtracted.
//   - VPP: the figure is the sum of its nodes from ethernet-input to ip4-rewrite, by its own clock. That leaves out
//     the packet generator, the output nodes and the main loop.
//   - Katran: in a BPF test run, a small program makes each packet and tail-calls the balancer. The same run with a
//     tail call to an empty program is subtracted.
//
// VPP has its heap and buffers on huge pages, full vectors and a timeout of a day. Its table has a bucket for each
// flow, as its manual advises, or a half or a quarter of that if it is faster and still holds the flows. Katran has
// an LRU map for the timed CPU with a quarter of spare room, and its cap on new flows is lifted while that fills.
//
// What still differs, in the peer's favour:
//
//   - weir's figure includes its lcore's loop and the hand-over to the queue, and its writer runs on another CPU.
//   - VPP's VIP matches an address and no port, and its backends share one next hop. Its flows are consecutive
//     addresses, which its CRC hash may spread more evenly than real ones. It keeps only a 32-bit hash of a flow.
//   - Katran's packets all use one buffer.
//
// And in weir's:
//
//   - VPP is a router. It looks up a route, lowers the TTL and checks the IPv4 checksum, which a NIC can do for it.
//   - Katran takes one packet at a time, so it cannot overlap cache misses. It compares whole keys, and the
//     kernel chooses the page size of its maps. It needs no core of its own, which no row shows.
//
// # Baselines
//
// rte_hash and rte_efd are compiled from DPDK's source into the programs of _baselines, with
// -O3 -march=native -flto. The packaged libraries are built for old CPUs, and Debian 12's rte_efd returns
// wrong values on one with AVX2. Before each sample a program tries three bulk sizes, and then times the
// fastest. rte_hash has 16-byte keys, a quarter of spare room and the CRC hash, computed inline or by the
// library, whichever is faster. testpmd is the distribution's, on the same libraries as weir.
//
// Each side also pays for making its input:
//
//   - weir's pipeline: one step of a linear congruential generator, and writing the flow's headers and
//     length into an mbuf.
//   - rte_hash: the same step, writing a 16-byte key, and comparing each result with the known one.
//   - weir's EFD table: reading keys from an array in turn; for inserts, also making the table.
//   - rte_efd: reading keys from an array in turn, a pointer to each, and checking one result of each
//     bulk. All values are checked after a fill, untimed.
package main
