// Package cluster joins a node to others through NATS. Nodes share weight overrides (overrides.go),
// heartbeats (heartbeat.go), displaced flows (send.go, receive.go) and closes (closes.go). A flow is
// displaced when HRW would no longer pick its backend. Each connection to NATS is a session that starts by
// catching up, so a first start and a recovery run the same code.
//
// # Flows
//
// A node scans its tables at once after a change of weight, health or config, and each second while a
// displaced flow is still in its handshake. It publishes the displaced flows that are not yet shared.
// Scans after a change take at most half of one core, and the others a tenth. It also scans
// each second while flows come back from the overflow tables, and while another node's heartbeat says
// that it uses old weights. It then publishes all the stored flows of that service.
//
// Each node asks agents and times slow starts by itself, so weights can differ between nodes. All the stored
// flows of a service are published while it has an agent, or a slow start on any node (varying.go).
//
// A client's entry for persistence travels like a flow. Its timeout is the shortest persistence.
//
// The node that sees a shared flow's packets refreshes it every third of its timeout, even if it is no
// longer displaced. A record carries the flow's idle time, and receivers add the record's age by the
// server's clock. Copies are never refreshed by their holders, so they expire with the flow.
//
// The node that sees a FIN or RST shares the close within about 1.5 s, without a scan. That closes the
// flow on every node. No other record changes a flow that the receiver is serving.
//
// A node that joins applies the overrides, replays the stream, and then announces. A reload replays the
// stream if records named a backend that the old config lacked. After an outage a node catches up, and
// then publishes all its shared flows again. On SIGTERM it shares once more.
//
// # Closes
//
// The closes of flows that were never shared go to _INBOX.weir.NAME.closes.live, outside the stream. Each
// session starts with a request on closes.missed, and the other nodes answer from their logs on
// closes.to.INSTANCE. A close affects only a flow that the receiver has stored as open on the same backend.
//
// # Overrides
//
// Saved overrides hold until a node connects. Then the bucket wins for every backend that it has a value
// for, a reset included, and the node adds its other overrides. Nodes refill a lost bucket from memory,
// and the later command wins. An override ends when the last live node drops its backend in a reload, or
// after ten minutes in which no node has that backend.
//
// A node finds an override's backend by server, and then by name (renames.go). After a rename several
// values may be about one backend, and the latest holds.
//
// Every node holds all the flows of a draining backend, so the cluster's count is the highest, not the sum.
//
// The edits of pools are entries of the same bucket (pools.go). An edit ends when every live node's heartbeat
// lists it under lacks, which for an edit says that the node's file has caught up with it.
//
// # Full stores
//
// A session outlives a write that NATS refuses (troubles.go). Flows are all sent again later. An override
// goes to _INBOX.weir.NAME.closes.overrides, and is repeated there until the bucket has it (unstored.go).
//
// # Election
//
// Each heartbeat has a ballot: the L2 VIPs that its node is ready for, and those that it answers for. The
// first in HRW order takes a VIP from a node that it hears, which gives way once it hears of that. A VIP that
// no heard node answers for is taken only after probes on the link go unanswered (elect.go).
//
// # Record formats
//
// A record that is malformed or has an unknown version is skipped and counted in records_bad. Numbers are
// big-endian, and sizes are in bytes.
//
//	batch      version (1); kind (1: 0 new or changed, 1 refresh); sender (8); places; up to 16,384 flows
//	place      0x80; protocol (1); VIP (16); a label and the backend's name,
//	           each after a varint length
//	label      a URL query, empty from older nodes: server, rank, reset, unconfirmed, client, vip. With
//	           unconfirmed or client the place's own VIP is all zeroes, so that older nodes skip its flows.
//	closes     age in milliseconds (4); a batch
//	request    milliseconds for which closes were missed (4)
//	flow       flags (1: 1 IPv6, 2 closed, 4 displaced); client (4 or 16); client port (2);
//	           service port (2); place (varint); idle milliseconds (varint)
//	override   JSON: version, service, backend, weight (null after a reset), and set_at if a node put
//	           it back. Newer nodes add server and deadline. The key is a hash of the two names.
//	edit       an override without backend and weight. Its service is U+001F and the edit's ID, and its
//	           edit is a [pools.Edit] with a version of its own.
//	heartbeat  JSON: version, instance, node, mapping, the fingerprints seed and backends, the
//	           bucket's epoch and revision, draining, lacks, leaving, clients, old_weights,
//	           unstored, compacts, and ballot: macs, and vips with flags (1 ready, 2 answering)
package cluster
