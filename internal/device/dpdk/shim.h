// The parts of DPDK that cgo cannot reach: inline functions, macros, bit fields and rte_errno.
// A function that returns int fails with a negative errno.
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct rte_mbuf;
struct rte_mempool;

enum { WEIR_BURST = 64, WEIR_BATCH = 1024 };

struct weir_queue {
	uint16_t port, id;
	// A bond sends its LACPDUs from within a transmit, so it needs one even when idle.
	bool bond;
	struct rte_mempool *spare;
	struct rte_mbuf *received[WEIR_BURST];
	// The mbufs to send, followed by those to free.
	struct rte_mbuf *out[WEIR_BATCH];
};

struct weir_exchanged {
	uint32_t received, unsent;
};

struct weir_device {
	uint16_t port, queues, max_mtu;
	int node;
	bool rss;
	uint64_t tx_offloads;
	const char *driver;
};

struct weir_link {
	bool up;
	uint32_t mbps; // 0 if unknown
};

struct weir_exchanged weir_exchange(uintptr_t queue, uint32_t send, uint32_t drop, uint32_t receive);
struct rte_mbuf *weir_alloc(uintptr_t queue);

int weir_init(int argc, char **argv, int log_fd, int log_reader);
int weir_register(void);
int weir_pool(const char *name, unsigned count, unsigned cache, uint16_t room, int node, unsigned flags, struct rte_mempool **pool);

int weir_find(const char *name, struct weir_device *device);
struct weir_link weir_link(uint16_t port);
int weir_configure(uint16_t port, uint16_t queues, uint32_t mtu, uint64_t tx_offloads, bool tagged);
int weir_admit_vlan(uint16_t port, uint16_t id);
int weir_setup_queue(uint16_t port, uint16_t id, uint16_t descriptors, struct rte_mempool *pool);
