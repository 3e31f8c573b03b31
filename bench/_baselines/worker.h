// What the table baselines share. Each fills a table, then answers every line of its input with
// "= NANOSECONDS" for one key.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_lcore.h>
#include <rte_malloc.h>

#define die(...) (fprintf(stderr, __VA_ARGS__), fputc('\n', stderr), exit(1))

struct key {
	uint64_t addresses, rest;
} __rte_aligned(16);

static inline double now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec * 1e9 + t.tv_nsec;
}

// start runs the EAL on huge pages, pins this thread and returns the number of keys.
static inline uint32_t start(int argc, char **argv)
{
	if (argc != 3 || atoi(argv[2]) < 1024)
		die("usage: %s CPU KEYS, with 1024 keys or more", argv[0]);
	char lcores[32];
	snprintf(lcores, sizeof lcores, "--lcores=0@%d", atoi(argv[1]));
	char *args[] = {argv[0], lcores, "--in-memory", "--no-pci", "--no-telemetry", "--iova-mode=va",
		"--log-level=*:error", "--force-max-simd-bitwidth=512"};
	if (rte_eal_init(RTE_DIM(args), args) < 0)
		die("the EAL did not start (are huge pages reserved?): %s", rte_strerror(rte_errno));
	return atoi(argv[2]);
}

// A round looks up some keys in one of several ways, and returns how many.
typedef uint32_t round_fn(int way);

static inline double time_rounds(round_fn *round, int way, double span)
{
	double began = now(), elapsed, keys = 0;
	do
		keys += round(way);
	while ((elapsed = now() - began) < span);
	return elapsed / keys;
}

// time_best tries each way a few times, which also warms the caches, and times the fastest afresh.
static inline double time_best(round_fn *round, int ways)
{
	int best = 0;
	double least = 1e9;
	for (int i = 0; i < 3 * ways; i++) {
		double cost = time_rounds(round, i % ways, 10e6);
		if (cost < least)
			least = cost, best = i % ways;
	}
	return time_rounds(round, best, 300e6);
}

static inline void answer(double nanoseconds)
{
	printf("= %.3f\n", nanoseconds);
	fflush(stdout);
}
