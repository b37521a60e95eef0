package balancer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

const (
	// patience is the rounds for which something must be uneven.
	patience = 3
	// stepsPerNode bounds what one round asks of a node, so that the next can measure the effect.
	stepsPerNode = 8
)

// Past counts the rounds in a row for which each cause of action has held. Its zero value is a new cluster's.
type Past struct {
	uneven                 [resources]int
	clients, crowded, idle int
}

// lasting counts one more round of a cause, or starts anew, and reports whether it has held for so many.
func lasting(rounds *int, holds bool, needed int) bool {
	if *rounds++; !holds {
		*rounds = 0
	}
	return *rounds >= needed
}

// Plan returns the actions of one round, which may all run at once, and the past of the next round.
func Plan(c Cluster, past Past) ([]Action, Past) {
	p := newPlanner(c)
	if p.evacuate(); len(p.nodes) < len(c.Nodes) || len(p.nodes) == 0 {
		return p.actions, Past{}
	}
	for r := range resources {
		p.spread(r, &past.uneven[r])
	}
	p.mergeCold()
	p.referClients(&past)
	p.scale(&past)
	return p.actions, past
}

// Evacuation is Plan for a balancer that is paused: it only empties the nodes that are being drained.
func Evacuation(c Cluster) []Action {
	p := newPlanner(c)
	p.evacuate()
	return p.actions
}

// planner is a cluster as it will be after the actions so far.
type planner struct {
	Cluster
	// nodes has those that stay, and byID the others too.
	nodes []*node
	byID  map[layout.NodeID]*node
	// mean is the level that each of nodes would have if all were even.
	mean    Load
	touched map[layout.PartitionID]bool
	actions []Action
}

type node struct {
	Node
	load   Load
	copies []*Partition
	steps  int
}

func (n *node) level(r Resource) float64 { return n.load[r] / n.Capacity[r] }

func (n *node) levelWith(r Resource, more Load) float64 { return (n.load[r] + more[r]) / n.Capacity[r] }

func newPlanner(c Cluster) *planner {
	p := &planner{Cluster: c, byID: map[layout.NodeID]*node{}, touched: map[layout.PartitionID]bool{}}
	for _, given := range c.Nodes {
		n := &node{Node: given}
		if p.byID[n.ID] = n; !n.Leaving {
			p.nodes = append(p.nodes, n)
		}
	}
	for i := range c.Partitions {
		part := &c.Partitions[i]
		for _, id := range part.Copies {
			if n := p.byID[id]; n != nil {
				n.load, n.copies = n.load.plus(part.costAt(id), 1), append(n.copies, part)
			}
		}
	}
	var load, capacity Load
	for _, n := range p.nodes {
		load, capacity = load.plus(n.load, 1), capacity.plus(n.Capacity, 1)
	}
	for r := range resources {
		p.mean[r] = load[r] / capacity[r]
	}
	return p
}

func (p *Partition) costAt(id layout.NodeID) Load {
	if p.Copies[0] == id {
		return p.Keeping.plus(p.Serving, 1)
	}
	return p.Keeping
}

// shift returns the load that a move takes from one node to another.
func (p *Partition) shift(from, to layout.NodeID) Load {
	switch {
	case !slices.Contains(p.Copies, to):
		return p.costAt(from)
	case p.Copies[0] == from:
		return p.Serving
	default:
		return Load{}
	}
}

func (p *planner) add(a Action) {
	p.actions = append(p.actions, a)
	if a.Partition != 0 {
		p.touched[a.Partition] = true
	}
}

func (p *planner) move(part *Partition, from, to *node, reason string) {
	shift := part.shift(from.ID, to.ID)
	from.load, to.load = from.load.plus(shift, -1), to.load.plus(shift, 1)
	from.steps++
	to.steps++
	p.add(Action{Kind: Move, Partition: part.ID, From: from.ID, To: to.ID, Drains: from.Leaving, Reason: reason})
}
