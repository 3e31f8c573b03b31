// Package state keeps flows and overrides in a folder, for the next run.
//
// # When flows are saved
//
//   - Within 250 ms of a change of weights, health or config, and again 1 s later: established and
//     displaced flows, or only the displaced ones if over 2,000,000 are established. A step of agents' percentages
//     and slow starts is no such change.
//   - While flows come and go: established and displaced flows, each second or as often as 256 KiB/s
//     allows. While only known flows send, at most every 15 s.
//   - At SIGTERM, once the lcores have stopped: every flow.
//
// Every save has the clients of persistence, and none has the TCP flows that have sent only SYNs. Only
// the last has those that sent RST. A save reads the whole table, 2,048 flows at a time.
// A start that fails or is interrupted saves nothing.
//
// Each save of the flows also writes the traces, while flows that the tables had no room for can be
// alive. When none can, that file is removed.
//
// Fullnat connections are saved apart from the flows: while new ones come, each second or as often as 1 MiB/s allows,
// and at least every 30 s while there are any. Only the save at SIGTERM has the half-open ones. With none, their file is removed.
//
// The direct connections of nat backends are saved only at SIGTERM. The next run removes their file once it has started.
//
// # File format
//
// The folder has up to six files: flows, standings, pools, traces, connections and direct. Each is written under a temporary name, synced and
// renamed. Fixed-size numbers are big-endian, and a varint is unsigned LEB128. Sizes are in bytes.
//
//	magic (8)      "weirflow", "weirstnd", "weirpool", "weirtrce", "weirconn" or "weirdrct"
//	version (4)    2 for flows, 1 for the others
//	body
//	checksum (4)   CRC-32C of all that comes before
//
// The body of standings is a JSON array of objects with "service" and "backend". Where they apply, an object
// also has "override" (a weight), "health" ("up" or "down") and "server", the address and port (0 for none)
// that was checked. A backend whose address or port has changed since starts as unknown. "agent" is all that
// its agent has said, as one reply, and "ramp_began" the start of its slow start.
//
// The body of pools is a JSON array of [pools.Edit]. It is saved with the standings, and removed when there is no edit.
//
// The body of flows is a sequence of places and flows. A place names a service's backend. Places are
// numbered from 0, and each comes before the flows that refer to it.
//
//	place   0x80; IP protocol (1); VIP (16, IPv4 mapped into IPv6);
//	        service name, backend name and the backend's "address:port", each a varint length and UTF-8
//	flow    flags (1); client address (4 or 16); client port (2); service port (2); place (varint);
//	        idle milliseconds (varint)
//
// The flags are 1 for IPv6, 2 closed, 4 displaced, 8 reset (if open: mid-stream) and 16 a client of persistence, plus 32 times the
// rank, from 0 (unconfirmed) to 3 (lasting). A flow takes 11 to 16 bytes for IPv4 with the default timeouts,
// and 12 more for IPv6. Version 1, which a cluster's batches use, has no "address:port" and no flags above 4.
//
// The body of traces is a varint length, a [flows.Traces] in JSON, and then the overflow tables in the order
// that it lists them. A table is a number of lines (varint) and the lines. A line is a number of words
// (1, at most 16) and the words (4 each).
//
// The body of connections is a sequence of these, of 39 bytes for IPv4 and 87 for IPv6:
//
//	address size (1: 4 or 16); IP protocol (1); stage (1, as in fullnat.Progress); idle milliseconds (4);
//	the client's and the server's initial sequence numbers (4 each);
//	the client, VIP, source and server, each an address and a port (2)
//
// The body of direct is a [direct.Saved]: the seed (8), and for each entry its bucket, hash and life (4 each).
package state
