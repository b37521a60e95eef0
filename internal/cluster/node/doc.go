// Package node puts a store, a log and the transaction roles together, recovers them after a crash, and offers them
// as a database. An embedded store is a node with no peers, so embedded and served nodes run the same code.
//
// [Start] builds a [Node] from parts that each have a file: recovery, the watchdog and the repairer keep it working, and
// the schema changer, the placer, the collector, the checker and the administrator each implement a part of backend.DB.
package node
