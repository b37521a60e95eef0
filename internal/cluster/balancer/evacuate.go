package balancer

import (
	"cmp"
	"fmt"
	"slices"
)

// evacuate returns the actions that take copies off the nodes that are being drained, which even a paused balancer does.
func (p *planner) evacuate() []Action {
	for _, given := range p.Nodes {
		n := p.byID[given.ID]
		for _, part := range n.copies {
			if n.Leaving && n.steps < stepsPerNode && !p.touched[part.ID] {
				p.evict(n, part)
			}
		}
	}
	return p.actions
}

func (p *planner) evict(from *node, part *Partition) {
	var withCopy, others []*node
	for _, n := range p.nodes {
		if slices.Contains(part.Copies, n.ID) {
			withCopy = append(withCopy, n)
		} else {
			others = append(others, n)
		}
	}
	r := Space
	if part.costAt(from.ID)[CPU] >= leastGap[CPU]/stepsPerNode {
		r = CPU
	}
	idler := func(a, b *node) int { return cmp.Or(cmp.Compare(a.level(r), b.level(r)), byLevel(Space)(a, b)) }
	reason := fmt.Sprintf("node %d is being drained", from.ID)
	switch owned := part.Copies[0] == from.ID; {
	case len(withCopy) < p.Replicas && len(others) > 0:
		p.move(part, from, slices.MinFunc(others, idler), reason)
	case len(withCopy) > 0 && owned:
		p.move(part, from, slices.MinFunc(withCopy, idler), reason)
	case len(withCopy) > 0:
		p.add(Action{Kind: Drop, Partition: part.ID, From: from.ID, Drains: true, Reason: reason + ", and no other needs to take its copy"})
	}
}
