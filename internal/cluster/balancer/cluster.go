package balancer

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Resource is something that a node has only so much of.
type Resource uint8

// The resources, the most pressing first.
const (
	// CPU is in cores.
	CPU Resource = iota
	// IO is in bytes a second.
	IO
	// Memory is the bytes of the partitions that are in use.
	Memory
	// Space is the bytes of all partitions, and an allowance for each.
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
	// Leaving says that it is being drained, and Leader that it has the single roles.
	Leaving, Leader bool
	// Busy is the cores that its process uses, for whatever.
	Busy    float64
	Clients int
	// Calls is what its clients ask in a second.
	Calls float64
}

// Partition is a key range of a table.
type Partition struct {
	ID    layout.PartitionID
	Table schema.TableID
	// Copies has the owner first. One that is not among the cluster's nodes is down.
	Copies []layout.NodeID
	// Keeping is what each copy costs, and Serving what the owner's costs besides.
	Keeping, Serving Load
	Bytes            int64
	// PlacedByUser says that a user has placed it, and Unsettled that it is moving or has not been measured yet.
	PlacedByUser, Unsettled bool
	// Divisible says that its work has a middle, and Cold that it has long had next to none.
	Divisible, Cold bool
}

func (p *Partition) fixed() bool { return p.PlacedByUser || p.Unsettled }

// Cluster is all that the policy goes by.
type Cluster struct {
	Nodes []Node
	// Partitions has each table's in key order.
	Partitions []Partition
	// Replicas is the copies that a partition should have.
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
	// SplitByLoad and SplitByRows cut a partition at the middle of either.
	SplitByLoad
	SplitByRows
	// Merge joins a partition with its right neighbour.
	Merge
	// Refer sends Clients of From to To.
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
	// Drains says that it empties a node, and so overrides what was placed by hand.
	Drains bool
	Reason string
}
