// What it takes to notice a device's fault and open the device again.
#pragma once

#include <stdint.h>

struct rte_mempool;

enum { WEIR_EVENT_RESET = 1, WEIR_EVENT_REMOVED = 2 };

int weir_listen(void);
unsigned weir_take_events(uint16_t port);
void weir_refill(struct rte_mempool *pool);
