package backend

import "github.com/kivi-engine/kivi/internal/base/layout"

// Health describes a cluster to its operator.
type Health struct {
	Nodes []NodeHealth `cbor:"1,keyasint"`
	// Replicas is the number of copies that each partition should have.
	Replicas int `cbor:"2,keyasint"`
	// Short counts the partitions that have fewer copies than that on nodes that are up, and Offline those that have none.
	Short   int `cbor:"3,keyasint,omitempty"`
	Offline int `cbor:"4,keyasint,omitempty"`
}

// NodeState says whether a node is serving. The strings are sent and printed.
type NodeState string

// The states of a node.
const (
	NodeUp NodeState = "up"
	// NodeRecovering takes writes, and serves no reads until it has replayed the logs.
	NodeRecovering NodeState = "recovering"
	// NodeSilent does not answer, but has not been declared down yet.
	NodeSilent NodeState = "silent"
	NodeDown   NodeState = "down"
	// NodeDraining is giving its work to the others, and NodeDrained can be switched off.
	NodeDraining NodeState = "draining"
	NodeDrained  NodeState = "drained"
)

// NodeHealth describes a node.
type NodeHealth struct {
	ID      layout.NodeID `cbor:"1,keyasint"`
	Address string        `cbor:"2,keyasint"`
	State   NodeState     `cbor:"3,keyasint"`
	// Leader says that the node runs the sequencer and the snapshot server, and Voter that it is a member of the embedded etcd.
	Leader bool `cbor:"4,keyasint,omitempty"`
	Voter  bool `cbor:"5,keyasint,omitempty"`
	// Partitions counts the partitions that the node owns, and Replicas its other copies.
	Partitions int `cbor:"6,keyasint,omitempty"`
	Replicas   int `cbor:"7,keyasint,omitempty"`
	// Buckets counts the node's conflict buckets.
	Buckets int `cbor:"8,keyasint,omitempty"`
	// Usage has its Copies left out.
	Usage Usage `cbor:"9,keyasint,omitzero"`
}
