// A preloaded library that raises an ethdev event on port 0, by the call that a driver makes.
// Each byte written to the FIFO $INJECT_FIFO is one event: r asks for a reset, and x is a removal.
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include <rte_ethdev.h>

// From DPDK's header for drivers, which is not installed.
extern void *rte_eth_dev_allocated(const char *name);
extern int rte_eth_dev_callback_process(void *device, enum rte_eth_event_type event, void *result);

static void *inject(void *unused)
{
	char event, name[RTE_ETH_NAME_MAX_LEN];
	int fifo = open(getenv("INJECT_FIFO"), O_RDWR | O_CLOEXEC);
	while (read(fifo, &event, 1) == 1)
		if (rte_eth_dev_get_name_by_port(0, name) == 0)
			rte_eth_dev_callback_process(rte_eth_dev_allocated(name), event == 'r' ? RTE_ETH_EVENT_INTR_RESET : RTE_ETH_EVENT_INTR_RMV, NULL);
	return NULL;
}

__attribute__((constructor)) static void start(void)
{
	pthread_t thread;
	pthread_create(&thread, NULL, inject, NULL);
}
