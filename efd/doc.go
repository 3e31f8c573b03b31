// Package efd is an Elastic Flow Distributor: a map from fixed-size keys to values of up to 32 bits
// whose lookups touch under 7 bytes a key, because the half that they read holds no keys.
//
// A key hashes to one of 256 bins in a chunk, and each bin lives in one of its four candidates among
// the chunk's 64 groups. For every value bit a group stores the index of a hash function and a 16-bit
// table, searched for so that each of its keys lands on the right bit. That is the online half. The
// offline half keeps the keys, so that the writer can search again when a group changes, and move
// bins to keep the groups small.
//
// A lookup cannot miss: a key that was never stored, or was deleted, yields an arbitrary value, often
// that of a neighbour when the table is nearly empty. To tell the two cases apart, XOR each value
// with a check word derived from its key, or ask [Table.Get].
//
// An insert can fail below capacity if its key shares a bin and nearly 32 more bits of hash with
// another key. With a good hash and a full table, expect that once in a hundred million inserts.
//
// All methods of a [Table] belong to one goroutine at a time, the writer, except [Table.Reader].
// Any number of goroutines may look keys up meanwhile, each with its own [Reader]. They take no lock,
// never wait for the writer, and see a key's value from before or after a write, never a mixture.
//
// The package needs neither DPDK nor cgo. It uses AVX2 or AVX-512 where it can, and plain Go elsewhere.
//
// # Layout
//
// A group holds 19 keys on average at capacity, and 28 at most. With h1 and h2 from a key's hash, and the
// group's 16-bit index and table for one value bit:
//
//	bit = table >> (uint16(h1 + index*h2) >> 12) & 1
//
// The writer searches for an index under which no two keys that share a position disagree. It tries 32
// indexes a step with AVX-512 and 16 with AVX2, and every instruction set builds the same table. An insert
// keeps the indexes that still fit. A delete solves the group afresh, which leaves no trace of the key.
// An update fails, and changes nothing, when the table is at capacity, the value is too wide, the key's
// groups are full, or no index fits.
//
// # Reading without locks
//
// Each word of bin choices carries its chunk's version. The writer copies the new groups to a shadow area,
// makes the version odd and sets the new choices, overwrites the groups, and makes the version even. A
// reader loads the word, the group and the word again, and repeats if the word changed. While the version
// is odd it reads the shadow, so a writer that loses its CPU holds nobody up.
package efd

//go:generate go run -C ../internal/gen ./efd -out ../../efd/simd_amd64.s -stubs ../../efd/simd_amd64.go -pkg efd
