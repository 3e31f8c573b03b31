#include "recover.h"

#include <stdatomic.h>

#include <rte_ethdev.h>
#include <rte_mbuf.h>

static atomic_uint events[RTE_MAX_ETHPORTS];

// A driver calls this from its interrupt thread or a timer, where the device must not be touched.
static int note(uint16_t port, enum rte_eth_event_type type, void *argument, void *result)
{
	atomic_fetch_or(&events[port], type == RTE_ETH_EVENT_INTR_RESET ? WEIR_EVENT_RESET : WEIR_EVENT_REMOVED);
	return 0;
}

int weir_listen(void)
{
	const enum rte_eth_event_type types[] = {RTE_ETH_EVENT_INTR_RESET, RTE_ETH_EVENT_INTR_RMV, RTE_ETH_EVENT_RECOVERY_FAILED};
	int err = 0;
	for (unsigned i = 0; i < RTE_DIM(types) && err == 0; i++)
		err = rte_eth_dev_callback_register(RTE_ETH_ALL, types[i], note, NULL);
	return err;
}

unsigned weir_take_events(uint16_t port)
{
	return atomic_exchange(&events[port], 0);
}

static void put_back(struct rte_mempool *pool, void *argument, void *mbuf, unsigned index)
{
	rte_pktmbuf_init(pool, NULL, mbuf, index);
	rte_mempool_generic_put(pool, &mbuf, 1, NULL);
}

// Makes every mbuf of the pool free again. Nothing may hold one, or use the pool meanwhile.
void weir_refill(struct rte_mempool *pool)
{
	void *mbuf;
	for (unsigned lcore = 0; lcore < RTE_MAX_LCORE; lcore++)
		rte_mempool_cache_flush(rte_mempool_default_cache(pool, lcore), pool);
	while (rte_mempool_generic_get(pool, &mbuf, 1, NULL) == 0)
		;
	rte_mempool_obj_iter(pool, put_back, NULL);
}
