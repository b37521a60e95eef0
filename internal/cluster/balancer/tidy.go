package balancer

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"
)

const (
	// mergedBytes lies far below the size at which anything is split.
	mergedBytes = 16 << 20
	// busyCalls is the calls a second that make it worth moving a node's clients.
	busyCalls = 1000
)

// mergeCold joins neighbours that are small and cold.
func (p *planner) mergeCold() {
	spare := func(part *Partition) bool { return part.Cold && !part.fixed() && !p.touched[part.ID] && p.allUp(part) }
	for i := 1; i < len(p.Partitions); i++ {
		left, right := &p.Partitions[i-1], &p.Partitions[i]
		if left.Table != right.Table || left.Bytes+right.Bytes > mergedBytes || !spare(left) || !spare(right) {
			continue
		}
		if owner := p.byID[left.Copies[0]]; owner.steps < stepsPerNode {
			owner.steps++
			p.touched[right.ID] = true
			reason := fmt.Sprintf("it and partition %d are cold, and have only %s together", right.ID, humanize.IBytes(uint64(left.Bytes+right.Bytes)))
			p.add(Action{Kind: Merge, Partition: left.ID, From: owner.ID, Reason: reason})
		}
	}
}

// referClients evens out the numbers of clients, where a node is much busier with its own than the others are.
func (p *planner) referClients(past *Past) {
	var calls float64
	for _, n := range p.nodes {
		calls += n.Calls
	}
	mean := calls / float64(len(p.nodes))
	busy := slices.MaxFunc(p.nodes, func(a, b *node) int { return cmp.Compare(a.Calls, b.Calls) })
	idle := slices.MinFunc(p.nodes, func(a, b *node) int { return cmp.Or(cmp.Compare(a.Calls, b.Calls), cmp.Compare(a.Clients, b.Clients)) })
	count := (busy.Clients - idle.Clients) / 2
	if lasting(&past.clients, count > 0 && busy.Calls >= busyCalls && busy.Calls > tolerated.high*mean, patience) {
		past.clients = 0
		count = min(count, max(int(float64(busy.Clients)*(mean-idle.Calls)/busy.Calls), 1))
		reason := fmt.Sprintf("the %d clients of node %d make %.2f times the mean of calls, and node %d has %d", busy.Clients, busy.ID, busy.Calls/mean, idle.ID, idle.Clients)
		p.add(Action{Kind: Refer, From: busy.ID, To: idle.ID, Clients: count, Reason: reason})
	}
}
