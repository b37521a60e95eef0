package balancer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

const (
	// unevenRounds is the number of rounds for which a resource must be uneven before the balancer acts.
	unevenRounds = 3
	// stepsPerNode bounds what one round asks of a node, so that the next can measure the effect.
	stepsPerNode = 8
)

// streaks counts the consecutive rounds for which each reason to act has held. The zero value is ready.
type streaks struct {
	uneven                 [resources]int
	clients, crowded, idle int
}

// countStreak extends a streak if the condition holds and resets it if not, and reports whether it has reached the needed length.
func countStreak(rounds *int, holds bool, needed int) bool {
	if *rounds++; !holds {
		*rounds = 0
	}
	return *rounds >= needed
}

// plan returns the actions of one round, which may all run at once, and the streaks for the next round.
func plan(c snapshot, counts streaks) ([]Action, streaks) {
	p := newPlanner(c)
	if len(p.nodes) < len(c.Nodes) || len(p.nodes) == 0 {
		return p.evacuate(), streaks{}
	}
	for r := range resources {
		p.spread(r, &counts.uneven[r])
	}
	p.mergeCold()
	p.referClients(&counts)
	p.scale(&counts)
	return p.actions, counts
}

// planner is a cluster as it will be after the actions so far.
type planner struct {
	snapshot
	// nodes has the nodes that stay, and byID also has those that are being drained.
	nodes []*node
	byID  map[layout.NodeID]*node
	// mean is the level, or load over capacity, that each node would have if all were even.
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

func newPlanner(c snapshot) *planner {
	p := &planner{snapshot: c, byID: map[layout.NodeID]*node{}, touched: map[layout.PartitionID]bool{}}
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
		return p.CopyLoad.plus(p.OwnerLoad, 1)
	}
	return p.CopyLoad
}

// shift returns the load that a move takes from one node to another.
func (p *Partition) shift(from, to layout.NodeID) Load {
	switch {
	case !slices.Contains(p.Copies, to):
		return p.costAt(from)
	case p.Copies[0] == from:
		return p.OwnerLoad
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
