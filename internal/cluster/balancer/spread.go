package balancer

import (
	"cmp"
	"fmt"
	"slices"
)

// band is how far the nodes may lie from the mean, as factors.
type band struct{ low, high float64 }

// Spreading starts outside one band, and goes on until all nodes lie in a narrower one.
var tolerated, even = band{0.5, 1.2}, band{0.75, 1.1}

// leastGap is the difference between two nodes that is worth a move.
var leastGap = Load{CPU: 0.05, IO: 8 << 20, Memory: 32 << 20, Space: 32 << 20}

const (
	// leastSplitBytes and leastSplitShare, a share of the mean load, keep splits from making tiny partitions.
	leastSplitBytes = 64 << 20
	leastSplitShare = 0.08
	// targetsTried is how many of the least busy nodes are tried as the target of a move.
	targetsTried = 3
	// busyCalls is the rate of calls per second from which it is worth moving a node's clients.
	busyCalls = 1000
)

func byLevel(r Resource) func(a, b *node) int {
	return func(a, b *node) int { return cmp.Or(cmp.Compare(a.level(r), b.level(r)), cmp.Compare(a.ID, b.ID)) }
}

// outside reports whether two nodes differ enough, and one of them lies outside a band.
func (p *planner) outside(b band, r Resource, busy, idle *node) bool {
	if r == Memory && busy.level(r) <= 1 || (busy.level(r)-idle.level(r))*busy.Capacity[r] < leastGap[r] {
		return false
	}
	return busy.level(r) > b.high*p.mean[r] || idle.level(r) < b.low*p.mean[r]
}

// spread evens out a resource, if that has been uneven for long enough.
func (p *planner) spread(r Resource, rounds *int) {
	limits := tolerated
	if *rounds >= unevenRounds {
		limits = even
	}
	if !countStreak(rounds, p.outside(limits, r, slices.MaxFunc(p.nodes, byLevel(r)), slices.MinFunc(p.nodes, byLevel(r))), unevenRounds) {
		return
	}
	before := len(p.actions)
	for open := slices.Clone(p.nodes); ; {
		open = slices.DeleteFunc(open, func(n *node) bool { return n.steps >= stepsPerNode })
		if slices.SortFunc(open, byLevel(r)); len(open) < 2 {
			break
		}
		busy := open[len(open)-1]
		if busy.level(r) <= p.mean[r] || open[0].level(r) >= p.mean[r] || !p.outside(even, r, busy, open[0]) {
			break
		}
		if open = open[:len(open)-1]; p.relieve(r, busy, open[:min(targetsTried, len(open))]) {
			open = append(open, busy)
		}
	}
	if len(p.actions) == before {
		// No move helps any more, so only leaving the wider band starts the spreading again.
		*rounds = unevenRounds - 1
	}
}

// option is a move, with how much it lowers the higher level of its two nodes.
type option struct {
	*Partition
	to   *node
	gain float64
}

// relieve moves one copy from a busy node and reports that it has, or else splits what is too heavy to move.
func (p *planner) relieve(r Resource, busy *node, idle []*node) bool {
	var best, heavy option
	var targets []*node
	for _, part := range busy.copies {
		if part.fixed() || p.touched[part.ID] || !p.allUp(part) {
			continue
		}
		targets = append(targets[:0], idle...)
		for _, id := range part.Copies[1:] {
			targets = append(targets, p.byID[id])
		}
		for _, to := range targets {
			shift := part.shift(busy.ID, to.ID)
			relief := shift[r] / busy.Capacity[r]
			if relief == 0 || to.level(r) >= p.mean[r] || p.unbalances(r, busy, to, shift) {
				continue
			}
			// A move that mostly swaps the places of the two could be undone by noise.
			if gain := min(relief, busy.level(r)-to.levelWith(r, shift)); gain >= relief/2 && gain > best.gain {
				best = option{part, to, gain}
			} else if gain < relief/2 && relief > heavy.gain && p.splittable(r, part, relief) {
				heavy = option{part, to, relief}
			}
		}
	}
	reason := fmt.Sprintf("node %d has %.2f times the mean load of %v (%s)", busy.ID, busy.level(r)/p.mean[r], r, r.format(busy.load[r]))
	switch {
	case heavy.Partition != nil && best.gain < (busy.level(r)-idle[0].level(r))/8:
		split := Action{Kind: SplitByRows, Partition: heavy.ID, From: heavy.Copies[0]}
		if r <= IO {
			split.Kind = SplitByLoad
		}
		split.Reason = fmt.Sprintf("%s, and the partition is too heavy to move whole, with %.0f%% of that", reason, 100*heavy.gain/busy.level(r))
		p.add(split)
		return false
	case best.Partition != nil:
		p.move(best.Partition, busy, best.to, fmt.Sprintf("%s, and node %d has %.2f", reason, best.to.ID, best.to.level(r)/p.mean[r]))
		return true
	default:
		return false
	}
}

// allUp reports whether every copy of a partition is up. If not, the partition is left to the leader's repair.
func (p *planner) allUp(part *Partition) bool {
	for _, id := range part.Copies {
		if p.byID[id] == nil {
			return false
		}
	}
	return true
}

// unbalances reports whether a move would overload or starve a node in a resource that is more pressing than r.
func (p *planner) unbalances(r Resource, from, to *node, shift Load) bool {
	for above := range r {
		left := from.level(above) - shift[above]/from.Capacity[above]
		if shift[above] > 0 && left < even.low*p.mean[above] && p.mean[above]*from.Capacity[above] >= leastGap[above]/2 && (above != Memory || p.mean[above] > tolerated.low) {
			return true
		}
		level := to.levelWith(above, shift)
		if shift[above] > 0 && level > even.high*p.mean[above] && level*to.Capacity[above] >= leastGap[above] && (above != Memory || level > 1) {
			return true
		}
	}
	return false
}

func (p *planner) splittable(r Resource, part *Partition, relief float64) bool {
	return relief >= leastSplitShare*p.mean[r] && (r <= IO && part.Divisible || r > IO && part.Bytes >= leastSplitBytes)
}

// referClients evens out the numbers of clients, where a node is much busier with its own than the others are.
func (p *planner) referClients(streaks *streaks) {
	var calls float64
	for _, n := range p.nodes {
		calls += n.Calls
	}
	mean := calls / float64(len(p.nodes))
	busy := slices.MaxFunc(p.nodes, func(a, b *node) int { return cmp.Compare(a.Calls, b.Calls) })
	idle := slices.MinFunc(p.nodes, func(a, b *node) int { return cmp.Or(cmp.Compare(a.Calls, b.Calls), cmp.Compare(a.Clients, b.Clients)) })
	count := (busy.Clients - idle.Clients) / 2
	if countStreak(&streaks.clients, count > 0 && busy.Calls >= busyCalls && busy.Calls > tolerated.high*mean, unevenRounds) {
		streaks.clients = 0
		count = min(count, max(int(float64(busy.Clients)*(mean-idle.Calls)/busy.Calls), 1))
		reason := fmt.Sprintf("the %d clients of node %d make %.2f times the mean of calls, and node %d has %d", busy.Clients, busy.ID, busy.Calls/mean, idle.ID, idle.Clients)
		p.add(Action{Kind: Refer, From: busy.ID, To: idle.ID, Clients: count, Reason: reason})
	}
}
