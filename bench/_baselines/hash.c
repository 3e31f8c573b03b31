// Bulk lookups in rte_hash, of the flows that the pipeline's benchmark draws and in the same way.
#include "worker.h"

#include <rte_hash.h>
#include <rte_hash_crc.h>

static struct rte_hash *table;
static uint32_t flows;
static uint64_t state;

static inline struct key key_of(uint32_t flow)
{
	return (struct key){0xc6336401ull << 32 | __builtin_bswap32(0x0a000000 + (flow >> 8)),
		6ull << 32 | __builtin_bswap32((0x8000u + (flow & 0xff)) << 16 | 1)};
}

// The ways are three bulk sizes, each with the CRC left to the library or computed inline.
static uint32_t look_up(int way)
{
	enum { MAX = RTE_HASH_LOOKUP_BULK_MAX, ROUND = 1 << 14 };
	const int bulk = MAX >> way / 2, prehash = way % 2;
	struct key keys[MAX];
	const void *pointers[MAX];
	hash_sig_t hashes[MAX];
	int32_t want[MAX], got[MAX], wrong = 0;
	uint64_t random = state;
	for (int i = 0; i < bulk; i++)
		pointers[i] = &keys[i];
	for (int done = 0; done < ROUND; done += bulk) {
		for (int i = 0; i < bulk; i++) {
			random = random * 6364136223846793005ull + 1442695040888963407ull;
			want[i] = (unsigned __int128)random * flows >> 64;
			keys[i] = key_of(want[i]);
			if (prehash)
				hashes[i] = rte_hash_crc_8byte(keys[i].rest, rte_hash_crc_8byte(keys[i].addresses, 0));
		}
		if (prehash)
			rte_hash_lookup_with_hash_bulk(table, pointers, hashes, bulk, got);
		else
			rte_hash_lookup_bulk(table, pointers, bulk, got);
		for (int i = 0; i < bulk; i++)
			wrong |= got[i] ^ want[i];
	}
	if (wrong)
		die("rte_hash returned a wrong position");
	state = random;
	return ROUND;
}

int main(int argc, char **argv)
{
	flows = start(argc, argv);
	// The spare room keeps nearly every key in its first bucket.
	table = rte_hash_create(&(struct rte_hash_parameters){.name = "flows", .entries = flows + flows / 4,
		.key_len = sizeof(struct key), .hash_func = rte_hash_crc, .socket_id = rte_socket_id()});
	if (!table)
		die("rte_hash_create: %s", rte_strerror(rte_errno));
	for (uint32_t flow = 0; flow < flows; flow++) {
		struct key key = key_of(flow);
		if (rte_hash_add_key(table, &key) != (int32_t)flow)
			die("rte_hash did not store flow %u at that position", flow);
	}
	for (char line[32]; fgets(line, sizeof line, stdin);) {
		if (strcmp(line, "lookup\n"))
			die("the only request is lookup");
		answer(time_best(look_up, 6));
	}
}
