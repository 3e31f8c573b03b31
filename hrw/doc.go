// Package hrw implements weighted rendezvous (highest random weight) hashing.
//
// For a given key each node scores -weight/ln(u), where u is a hash of the key and the node's
// name, uniform between 0 and 1. The highest score is the primary and the next the backup. So a
// node's share of keys follows its weight, and adding, removing or reweighting a node moves keys
// only to or from that node, and no more of them than its new share requires.
//
// Make a [Set] with [New]. Turn a name into a key with [Key], or use any integer: keys need not be
// well mixed. Then ask [Set.Pick] for the primary, [Set.PickBulk] for many at once, or [Set.Rank]
// for the backups too. Parties that know the same nodes agree without talking, so the examples
// hold elections as well as share load, as draft-mohanty-bess-weighted-hrw proposes. The hash is
// this package's own, so every party to an election must use it.
//
// The package needs no cgo. It uses AVX2 and AVX-512 where it can, and plain Go elsewhere.
//
// The mapping depends only on the key and on the nodes' names and weights: not on their order,
// the process, the CPU or the release. It is defined to the bit in docs/internals/hashing.md. The hashes
// have no secret; mix one into the keys if their sender must not be able to choose a node.
package hrw

//go:generate go run -C ../internal/gen ./hrw -out ../../hrw/simd_amd64.s -stubs ../../hrw/simd_amd64.go -pkg hrw
