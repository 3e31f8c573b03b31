// What weir needs of net_af_xdp beyond its arguments.
#pragma once

#include <stdbool.h>

struct rte_mempool;

// The size of an mbuf with its headers, which is one chunk of a socket's memory.
enum { WEIR_XSK_CHUNK = 4096 };

// Until weir_xsk_end, the driver's sockets load no XDP program, and their descriptors go to fds.
void weir_xsk_begin(int *fds, int room);
// Returns how many sockets were made, or the negative errno of one that failed.
int weir_xsk_end(void);

// Returns a negative errno on failure.
int weir_xsk_pool(const char *name, unsigned count, int node, struct rte_mempool **pool);
