#include "shim.h"
#include "bond.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>
#include <rte_mbuf_pool_ops.h>

struct weir_exchanged weir_exchange(uintptr_t queue, uint32_t send, uint32_t drop, uint32_t receive)
{
	struct weir_queue *q = (struct weir_queue *)queue;
	uint32_t sent = 0;
	if (send == 0 && q->bond)
		rte_eth_tx_burst(q->port, q->id, q->out, 0);
	// Some drivers take only part of a long burst even when they have room.
	while (sent < send) {
		uint16_t n = rte_eth_tx_burst(q->port, q->id, q->out + sent, send - sent);
		if (n == 0)
			break;
		sent += n;
	}
	struct weir_exchanged result = {.unsent = send - sent};
	if (result.unsent + drop > 0)
		rte_pktmbuf_free_bulk(q->out + sent, result.unsent + drop);
	if (receive)
		result.received = rte_eth_rx_burst(q->port, q->id, q->received, WEIR_BURST);
	return result;
}

struct rte_mbuf *weir_alloc(uintptr_t queue)
{
	return rte_pktmbuf_alloc(((struct weir_queue *)queue)->spare);
}

static int last_error(void)
{
	return rte_errno > 0 ? -rte_errno : -EINVAL;
}

// The reading end of DPDK's log while the EAL starts, and otherwise -1.
static int starting_log = -1;

// Since 25.11 the EAL exits on an argument that it does not know, with its reason unread in the log.
static void explain_exit(void)
{
	if (starting_log < 0)
		return;
	char said[4096];
	ssize_t n = read(starting_log, said, sizeof(said));
	dprintf(STDERR_FILENO, "weir: DPDK exited as it started; check dpdk.eal_args\n%.*s", n > 0 ? (int)n : 0, said);
	_exit(1);
}

int weir_init(int argc, char **argv, int log_fd, int log_reader)
{
	FILE *log = fdopen(log_fd, "w"), *null = fopen("/dev/null", "w");
	if (log == NULL || null == NULL)
		return -errno;
	setlinebuf(log);
	rte_openlog_stream(log);

	// The EAL and some drivers bypass the log. Go does not write through these two variables.
	FILE *terminal = stderr;
	stdout = null;
	stderr = log;
	starting_log = log_reader;
	atexit(explain_exit);
	int result = rte_eal_init(argc, argv) < 0 ? last_error() : 0;
	starting_log = -1;
	stderr = terminal;

	// This thread goes back to Go's scheduler, so it must not remain the main lcore.
	if (result == 0)
		rte_thread_unregister();
	return result;
}

int weir_register(void)
{
	return rte_thread_register() < 0 ? last_error() : 0;
}

// Like rte_pktmbuf_pool_create, which takes no flags.
int weir_pool(const char *name, unsigned count, unsigned cache, uint16_t room, int node, unsigned flags, struct rte_mempool **pool)
{
	struct rte_pktmbuf_pool_private sizes = {.mbuf_data_room_size = room};
	struct rte_mempool *p = rte_mempool_create_empty(name, count, sizeof(struct rte_mbuf) + room, cache, sizeof(sizes), node, flags);
	if (p == NULL)
		return last_error();
	int result = rte_mempool_set_ops_byname(p, rte_mbuf_best_mempool_ops(), NULL);
	if (result == 0) {
		rte_pktmbuf_pool_init(p, &sizes);
		result = rte_mempool_populate_default(p);
	}
	if (result < 0) {
		rte_mempool_free(p);
		return result;
	}
	rte_mempool_obj_iter(p, rte_pktmbuf_init, NULL);
	*pool = p;
	return 0;
}

static uint64_t hashable(const struct rte_eth_dev_info *info)
{
	return info->flow_type_rss_offloads & (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP);
}

// Drivers such as mlx4 and MANA do not name a port after its device. Of several, this finds the first.
static int port_of(const char *name, uint16_t *port)
{
	if (rte_eth_dev_get_port_by_name(name, port) == 0)
		return 0;
	struct rte_eth_dev_info info;
	RTE_ETH_FOREACH_DEV(*port)
		if (rte_eth_dev_info_get(*port, &info) == 0 && info.device != NULL && strcmp(rte_dev_name(info.device), name) == 0)
			return 0;
	return -ENODEV;
}

int weir_find(const char *name, struct weir_device *device)
{
	struct rte_eth_dev_info info;
	int err = port_of(name, &device->port);
	if (err == 0)
		err = rte_eth_dev_info_get(device->port, &info);
	if (err != 0)
		return err;
	device->queues = RTE_MIN(info.max_rx_queues, info.max_tx_queues);
	device->max_mtu = info.max_mtu;
	device->node = rte_eth_dev_socket_id(device->port);
	device->rss = hashable(&info) != 0;
	device->tx_offloads = info.tx_offload_capa;
	device->driver = info.driver_name;
	return 0;
}

struct weir_link weir_link(uint16_t port)
{
	struct rte_eth_link link;
	if (weir_bond_stalled(port))
		return (struct weir_link){.up = false};
	// A driver that cannot tell gives no reason to avoid its port.
	int err = rte_eth_link_get_nowait(port, &link);
	if (err != 0 || link.link_status != RTE_ETH_LINK_UP)
		return (struct weir_link){.up = err == -ENOTSUP};
	return (struct weir_link){.up = true, .mbps = link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed};
}

int weir_configure(uint16_t port, uint16_t queues, uint32_t mtu, uint64_t tx_offloads, bool tagged)
{
	struct rte_eth_dev_info info;
	int err = rte_eth_dev_info_get(port, &info);
	if (err != 0)
		return err;
	struct rte_eth_conf conf = {.rxmode.mtu = mtu, .txmode.offloads = tx_offloads};
	conf.intr_conf.rmv = (*info.dev_flags & RTE_ETH_DEV_INTR_RMV) != 0;
	if (queues > 1 && hashable(&info) != 0) {
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf.rss_hf = hashable(&info);
	}
	if (tagged)
		conf.rxmode.offloads = info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_VLAN_FILTER;
	return rte_eth_dev_configure(port, queues, queues, &conf);
}

int weir_admit_vlan(uint16_t port, uint16_t id)
{
	// A NIC without a filter lets every tag in.
	int offloads = rte_eth_dev_get_vlan_offload(port);
	if (offloads < 0 || !(offloads & RTE_ETH_VLAN_FILTER_OFFLOAD))
		return RTE_MIN(offloads, 0);
	int err = rte_eth_dev_vlan_filter(port, id, 1);
	return err == -ENOTSUP ? 0 : err;
}

int weir_setup_queue(uint16_t port, uint16_t id, uint16_t descriptors, struct rte_mempool *pool)
{
	uint16_t rx = descriptors, tx = descriptors;
	int node = rte_eth_dev_socket_id(port);
	struct rte_eth_dev_info info;
	int err = rte_eth_dev_info_get(port, &info);
	if (err != 0)
		return err;
	// Otherwise the full ring of one stalled lcore makes the NIC hold up every other queue.
	info.default_rxconf.rx_drop_en |= info.nb_rx_queues > 1;
	err = rte_eth_dev_adjust_nb_rx_tx_desc(port, &rx, &tx);
	// The default thresholds of ixgbe, i40e and ice are those that their vector paths need.
	if (err == 0)
		err = rte_eth_rx_queue_setup(port, id, rx, node, &info.default_rxconf, pool);
	if (err == 0)
		err = rte_eth_tx_queue_setup(port, id, tx, node, NULL);
	return err;
}
