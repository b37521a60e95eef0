// Package chaos tests a cluster of three real processes, under load, through one fault after another.
//
//	test process                                     node processes (this binary again)
//	  clients ──▶ proxy 1, 2, 3 ◀── nodes and etcd ──▶ server.Start
//	  schedule ── signals, and calls over a pipe ────▶ clock, disk, reads through that very node
//
// Each node advertises its proxy, so every connection passes through the test. A round starts the load,
// strikes, heals, waits until the cluster is whole, stops the load, and verifies both copies of all the data.
// The soak plays such rounds with imports, queries and backups, and measures each process between them.
// docs/testing.md has the commands.
package chaos
