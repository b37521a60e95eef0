package balancer

import (
	"fmt"
	"math"
	"slices"
)

// Scaling says when to ask for a node, and when to give one up. Its zero value does neither.
type Scaling struct {
	MinNodes, MaxNodes int
	// A node is asked for when more than High of all cores are busy for Soon rounds. One is given
	// up when less than Low of the others' cores would be for Late rounds.
	Low, High  float64
	Soon, Late int
}

// DefaultScaling leaves so much between its two shares that a change by one node crosses neither.
var DefaultScaling = Scaling{Low: 0.3, High: 0.75, Soon: 10, Late: 60}

func (p *planner) scale(past *Past) {
	s := p.Scaling
	if s.MaxNodes == 0 {
		return
	}
	var busy, cores float64
	for _, n := range p.nodes {
		busy, cores = busy+n.Busy, cores+n.Capacity[CPU]
	}
	count, least := len(p.nodes), max(s.MinNodes, p.Replicas, 1)
	if p.Replicas > 1 {
		// Fewer have one voter, and can't do without it.
		least = max(least, min(3, s.MaxNodes))
	}
	if lasting(&past.crowded, count < s.MaxNodes && (count < least || busy > s.High*cores), s.Soon) {
		past.crowded = 0
		reason := fmt.Sprintf("%.0f%% of the cluster's %g cores are busy", 100*busy/cores, math.Round(100*cores)/100)
		if count < least {
			reason = fmt.Sprintf("the cluster should have at least %d nodes, and has %d up", least, count)
		}
		p.add(Action{Kind: AddNode, Reason: reason})
	}
	spare := p.dispensable()
	if lasting(&past.idle, spare != nil && count > least && busy < s.Low*(cores-spare.Capacity[CPU]), s.Late) && len(p.actions) == 0 {
		past.idle = 0
		p.add(Action{Kind: RemoveNode, From: spare.ID, Reason: fmt.Sprintf("without it, %.0f%% of the cores would be busy", 100*busy/(cores-spare.Capacity[CPU]))})
	}
}

// dispensable returns the last node to have joined that does not lead, and has nothing that was placed by hand.
func (p *planner) dispensable() *node {
	for _, n := range slices.Backward(p.nodes) {
		if !n.Leader && !p.holdsByHand(n.ID) {
			return n
		}
	}
	return nil
}
