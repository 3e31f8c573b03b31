#define _GNU_SOURCE // for RTLD_NEXT
#include "xsk.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdint.h>
#include <unistd.h>

#include <rte_errno.h>
#include <rte_malloc.h>
#include <rte_mbuf.h>
#include <rte_mbuf_pool_ops.h>

// libxdp's struct xsk_socket_config. Declaring it here keeps libxdp out of the build.
struct socket_config {
	uint32_t rx_size, tx_size, libxdp_flags, xdp_flags;
	uint16_t bind_flags;
};

enum { INHIBIT_PROG_LOAD = 1, BIND_TRIES = 300, BIND_PAUSE_US = 10000 };

static struct {
	int *fds;
	int room, made, error;
} opening;

void weir_xsk_begin(int *fds, int room)
{
	opening.fds = fds;
	opening.room = room;
	opening.made = opening.error = 0;
}

int weir_xsk_end(void)
{
	opening.room = 0;
	return opening.error != 0 ? opening.error : opening.made;
}

// The dynamic linker gives the driver this function in place of libxdp's, which it wraps.
//
// DPDK 22.11 has no argument that leaves the XDP program to the application. It always attaches one, in a way
// that outlives a killed process and blocks the next start.
int xsk_socket__create(void **xsk, const char *interface, uint32_t queue, void *umem, void *rx, void *tx, const struct socket_config *config)
{
	void *libxdp = dlopen("libxdp.so.1", RTLD_NOW | RTLD_NOLOAD);
	__typeof__(xsk_socket__create) *create = dlsym(libxdp != NULL ? libxdp : RTLD_NEXT, "xsk_socket__create");
	int (*descriptor)(void *) = dlsym(libxdp != NULL ? libxdp : RTLD_NEXT, "xsk_socket__fd");
	if (create == NULL || descriptor == NULL)
		return opening.error = -ELIBACC;
	if (opening.made >= opening.room) // a vdev port's
		return create(xsk, interface, queue, umem, rx, tx, config);

	struct socket_config own = *config;
	own.libxdp_flags |= INHIBIT_PROG_LOAD;
	// The kernel frees a queue some time after the process that had it has ended.
	int tries = BIND_TRIES;
	while ((opening.error = create(xsk, interface, queue, umem, rx, tx, &own)) == -EBUSY && --tries > 0)
		usleep(BIND_PAUSE_US);
	if (opening.error == 0)
		opening.fds[opening.made++] = descriptor(*xsk);
	return opening.error;
}

// The driver takes a pool to be one block without gaps, and a NIC cannot use a chunk that straddles pages.
// So each mbuf fills one page.
int weir_xsk_pool(const char *name, unsigned count, int node, struct rte_mempool **pool)
{
	const unsigned flags = RTE_MEMPOOL_F_NO_SPREAD | RTE_MEMPOOL_F_NO_IOVA_CONTIG, cache = 256;
	const unsigned size = WEIR_XSK_CHUNK - rte_mempool_calc_obj_size(0, flags, NULL);
	const size_t bytes = (size_t)count * WEIR_XSK_CHUNK;
	struct rte_pktmbuf_pool_private sizes = {.mbuf_data_room_size = size - sizeof(struct rte_mbuf)};
	void *block = rte_malloc_socket(name, bytes, WEIR_XSK_CHUNK, node);
	struct rte_mempool *p = rte_mempool_create_empty(name, count, size, cache, sizeof(sizes), node, flags);
	int result = block == NULL || p == NULL ? -ENOMEM : rte_mempool_set_ops_byname(p, rte_mbuf_best_mempool_ops(), NULL);
	if (result == 0) {
		rte_pktmbuf_pool_init(p, &sizes);
		result = rte_mempool_populate_iova(p, block, RTE_BAD_IOVA, bytes, NULL, NULL);
	}
	if (result < 0) {
		rte_mempool_free(p);
		rte_free(block);
		return result;
	}
	rte_mempool_obj_iter(p, rte_pktmbuf_init, NULL);
	*pool = p;
	return 0;
}
