// Package state keeps flows and overrides in a folder, for the next run.
//
// # When flows are saved
//
//   - Within 250 ms of a change of weights, health or config, and again 1 s later: established and
//     displaced flows, or only the displaced ones if over 2,000,000 are established.
//   - While flows come and go: established and displaced flows, each second or as often as 256 KiB/s
//     allows. While only known flows send, at most every 15 s.
//   - At SIGTERM, once the lcores have stopped: every flow that has sent a second packet (for TCP, not a SYN).
//
// A save reads the whole table, 2,048 flows at a time. A start that fails or is interrupted saves nothing.
//
// # File format
//
// The folder has two files, flows and standings. Each is written under a temporary name, synced and
// renamed. Fixed-size numbers are big-endian, and a varint is unsigned LEB128. Sizes are in bytes.
//
//	magic (8)      "weirflow" or "weirstnd"
//	version (4)
//	body
//	checksum (4)   CRC-32C of all that comes before
//
// The body of standings is a JSON array of objects with "service" and "backend". Where they apply, an object
// also has "override" (a weight), "health" ("up" or "down") and "server", the address and port (0 for none)
// that was checked. A backend whose address or port has changed since starts as unknown.
//
// The body of flows is a sequence of places and flows. A place names a service's backend. Places are
// numbered from 0, and each comes before the flows that refer to it.
//
//	place   0x80; IP protocol (1); VIP (16, IPv4 mapped into IPv6);
//	        service name and backend name, each a varint length and UTF-8
//	flow    flags (1: 1 IPv6, 2 closed, 4 displaced); client address (4 or 16); client port (2);
//	        service port (2); place (varint); idle milliseconds (varint)
//
// A flow takes 11 to 16 bytes for IPv4 with the default timeouts, and 12 more for IPv6.
package state
