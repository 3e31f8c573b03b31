// Inserts and bulk lookups in rte_efd. As in weir's EFD benchmarks, the keys are read from an array
// in turn, and hashing scatters them over the table.
#include "worker.h"

#include <rte_efd.h>
#include <rte_random.h>

static struct rte_efd_table *table;
static struct key *keys;
static uint32_t count, next, refused;

static efd_value_t value_of(uint32_t i) { return (efd_value_t)i; }

// fill makes the table anew and times only the inserts.
static double fill(void)
{
	const unsigned socket = rte_socket_id();
	if (table)
		rte_efd_free(table);
	if (!(table = rte_efd_create("flows", count, sizeof *keys, 1 << socket, socket)))
		die("rte_efd_create failed; reserve more huge pages");
	refused = 0;
	double began = now();
	for (uint32_t i = 0; i < count; i++)
		refused += rte_efd_update(table, socket, &keys[i], value_of(i)) == RTE_EFD_UPDATE_FAILED;
	double elapsed = now() - began;
	uint32_t wrong = 0;
	for (uint32_t i = 0; i < count; i++)
		wrong += rte_efd_lookup(table, socket, &keys[i]) != value_of(i);
	if (wrong > refused || refused > count / 200)
		die("rte_efd refused %u keys and has %u wrong values", refused, wrong);
	return elapsed / count;
}

// The ways are three bulk sizes.
static uint32_t look_up(int way)
{
	enum { ROUND = 1 << 13 };
	const uint32_t bulk = RTE_EFD_BURST_MAX >> way, socket = rte_socket_id();
	const void *pointers[RTE_EFD_BURST_MAX];
	efd_value_t values[RTE_EFD_BURST_MAX];
	uint32_t wrong = 0, at = next;
	for (uint32_t done = 0; done < ROUND; done += bulk, at += bulk) {
		if (at + bulk > count)
			at = 0;
		for (uint32_t i = 0; i < bulk; i++)
			pointers[i] = &keys[at + i];
		rte_efd_lookup_bulk(table, socket, bulk, pointers, values);
		wrong += values[0] != value_of(at); // a sample, since fill has checked them all
	}
	if (wrong > refused * (ROUND / count + 2))
		die("rte_efd returned %u wrong values", wrong);
	next = at;
	return ROUND;
}

int main(int argc, char **argv)
{
	count = start(argc, argv);
	if (!(keys = rte_malloc(NULL, count * sizeof *keys, 0)))
		die("no memory for the keys; reserve more huge pages");
	rte_srand(1);
	for (uint32_t i = 0; i < count; i++)
		keys[i] = (struct key){rte_rand(), rte_rand()};
	for (char line[32]; fgets(line, sizeof line, stdin);) {
		if (!strcmp(line, "insert\n")) {
			answer(fill());
		} else if (!strcmp(line, "lookup\n")) {
			if (!table)
				fill();
			answer(time_best(look_up, 3));
		} else {
			die("the requests are insert and lookup");
		}
	}
}
