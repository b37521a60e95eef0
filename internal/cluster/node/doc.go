// Package node puts a store, a log and the transaction roles together, recovers them after a crash, and offers them
// as a database. An embedded store is a node with no peers, so embedded and served nodes run the same code.
//
// [Start] builds a [Node] from these parts, each in the file of its name:
//
//   - recovery replays the logs, the watchdog pings the other nodes, and the repairer drops damaged copies
//   - the schema changer alters tables, the placer sends splits, merges and moves to their owners, and the administrator drains nodes
//   - the collector drops unfinished tables, old schemas and expired rows, and the checker compares copies and indexes
package node
