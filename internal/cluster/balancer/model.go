package balancer

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Resource is something of which a node has a limited amount.
type Resource uint8

// The resources, the most pressing first.
const (
	// CPU is in cores.
	CPU Resource = iota
	// IO is in bytes a second.
	IO
	// Memory is the size of the partitions that are being read.
	Memory
	// Space is the size of all partitions, plus partitionOverhead for each.
	Space
	resources
)

func (r Resource) String() string { return [...]string{"CPU", "I/O", "memory", "space"}[r] }

func (r Resource) format(amount float64) string {
	switch r {
	case CPU:
		return fmt.Sprintf("%.2f cores", amount)
	case IO:
		return humanize.IBytes(uint64(amount)) + "/s"
	default:
		return humanize.IBytes(uint64(amount))
	}
}

// Load is an amount of each resource.
type Load [resources]float64

func (l Load) plus(other Load, times float64) Load {
	for r := range l {
		l[r] += times * other[r]
	}
	return l
}

// Node is a member that is up, or one that is being drained.
type Node struct {
	ID layout.NodeID
	// Capacity is above zero in each resource. Of IO and Space only the ratios among the nodes count.
	Capacity Load
	// Leaving is set if the node is being drained.
	Leaving, Leader bool
	// Busy is the number of cores that the node's process uses, for any purpose.
	Busy    float64
	Clients int
	// Calls is the number of calls that the node's clients make in a second.
	Calls float64
}

// Partition is a key range of a table.
type Partition struct {
	ID    layout.PartitionID
	Table schema.TableID
	// Copies has the owner first. A node that is not in the snapshot is down.
	Copies []layout.NodeID
	// CopyLoad is what each copy costs its node, and OwnerLoad is what the owner bears on top of that.
	CopyLoad, OwnerLoad Load
	Bytes               int64
	// InFlux is set if the partition is moving or has not been measured yet.
	PlacedByUser, InFlux bool
	// Divisible is set if a split key would divide the partition's load, and Cold if it has had almost no load for a long time.
	Divisible, Cold bool
}

func (p *Partition) fixed() bool { return p.PlacedByUser || p.InFlux }

// snapshot is the state of the cluster that a plan is made from.
type snapshot struct {
	Nodes []Node
	// Partitions has the partitions of each table in key order.
	Partitions []Partition
	// Replicas is the number of copies that a partition should have.
	Replicas int
	Scaling  Scaling
}

// Kind is what an action does.
type Kind uint8

// The kinds of action.
const (
	// Move gives the copy on From to To. If To has a copy already, the two swap roles.
	Move Kind = iota
	// Drop gives up the replica on From.
	Drop
	// SplitByLoad cuts a partition at the middle of its load, and SplitByRows at its middle row.
	SplitByLoad
	SplitByRows
	// Merge joins a partition with its right neighbour.
	Merge
	// Refer sends a number of clients from node From to node To.
	Refer
	// AddNode asks for a node, and RemoveNode drains From and gives it up.
	AddNode
	RemoveNode
)

// Action is one step of a plan.
type Action struct {
	Kind      Kind
	Partition layout.PartitionID
	From, To  layout.NodeID
	Clients   int
	// Drains is set if the action empties a node, and so overrides a user's placement.
	Drains bool
	Reason string
}
