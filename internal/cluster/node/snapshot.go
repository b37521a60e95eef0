package node

import "github.com/kivi-engine/kivi/internal/base/mvcc"

// Snapshot returns what a transaction that began now would read, or zero while the node recovers.
func (n *Node) Snapshot() mvcc.Timestamp { return n.manager.Snapshot() }
