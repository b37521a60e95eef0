package balancer

import (
	"fmt"
	"math"
	"slices"
)

// Scaling says when to ask for a node, and when to give one up. Its zero value does neither.
type Scaling struct {
	MinNodes, MaxNodes int
	// A node is added when more than the share High of all cores is busy for Soon rounds. A node is removed when,
	// without it, less than the share Low would be busy for Late rounds.
	Low, High  float64
	Soon, Late int
}

// DefaultScaling has Low and High so far apart that adding or removing one node crosses neither.
var DefaultScaling = Scaling{Low: 0.3, High: 0.75, Soon: 10, Late: 60}

func (p *planner) scale(streaks *streaks) {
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
		// A cluster of fewer than three nodes has one etcd voter, and stops if that fails.
		least = max(least, min(3, s.MaxNodes))
	}
	if countStreak(&streaks.crowded, count < s.MaxNodes && (count < least || busy > s.High*cores), s.Soon) {
		streaks.crowded = 0
		reason := fmt.Sprintf("%.0f%% of the cluster's %g cores are busy", 100*busy/cores, math.Round(100*cores)/100)
		if count < least {
			reason = fmt.Sprintf("the cluster should have at least %d nodes, and has %d up", least, count)
		}
		p.add(Action{Kind: AddNode, Reason: reason})
	}
	spare := p.removable()
	if countStreak(&streaks.idle, spare != nil && count > least && busy < s.Low*(cores-spare.Capacity[CPU]), s.Late) && len(p.actions) == 0 {
		streaks.idle = 0
		p.add(Action{Kind: RemoveNode, From: spare.ID, Reason: fmt.Sprintf("without it, %.0f%% of the cores would be busy", 100*busy/(cores-spare.Capacity[CPU]))})
	}
}

// removable returns the last node to have joined that does not lead, and has no partition that a user has placed.
func (p *planner) removable() *node {
	for _, n := range slices.Backward(p.nodes) {
		if !n.Leader && !p.holdsUserPlaced(n.ID) {
			return n
		}
	}
	return nil
}
