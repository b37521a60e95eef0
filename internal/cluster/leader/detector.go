package leader

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// failureDetector decides which nodes are down. It has no lock and no clock of its own.
type failureDetector struct {
	self  layout.NodeID
	lease time.Duration
	nodes map[layout.NodeID]*nodeState
	// awake is since when the leader itself has run without a stall, and checked is the time of the last check.
	awake, checked time.Time
	// brokenLinks has the time since which one node has been unable to reach another, while the leader has heard both.
	brokenLinks map[link]time.Time
}

type link struct{ from, to layout.NodeID }

// cause is why a node is evicted.
type cause string

const (
	causeSilence    cause = "its lease has ended"
	causeLeft       cause = "it has left"
	causeBrokenLink cause = "it and another node can't reach each other"
)

// nodeState is what the leader knows of a node.
type nodeState struct {
	// heard is when the node last sent a heartbeat, and was given a lease.
	heard  time.Time
	report sequencer.Report
	// If evicting is set, the node gets no more leases, and leaseEnd is when its last lease ends.
	evicting cause
	leaseEnd time.Time
	// cutOff is set if the node may register again only when it and all other nodes can reach each other.
	cutOff bool
}

func (p *nodeState) evictAt(leaseEnd time.Time, why cause) {
	if p.evicting == "" || leaseEnd.Before(p.leaseEnd) {
		p.evicting, p.leaseEnd = why, leaseEnd
	}
}

var errEvicting = fmt.Errorf("%w: the node is being marked as down", errs.ErrFenced)

func (r *failureDetector) stateOf(id layout.NodeID) *nodeState {
	if r.nodes[id] == nil {
		if r.nodes == nil {
			r.nodes = map[layout.NodeID]*nodeState{}
		}
		r.nodes[id] = new(nodeState)
	}
	return r.nodes[id]
}

// heartbeat records a node's report, and returns nil if the node may have a lease from now on.
func (r *failureDetector) heartbeat(id layout.NodeID, report sequencer.Report, now time.Time) error {
	p := r.stateOf(id)
	if p.evicting != "" {
		return errEvicting
	}
	p.heard, p.report = now, report
	return nil
}

// register is heartbeat for a node that asks for a new epoch.
func (r *failureDetector) register(h *layout.Head, a sequencer.Registration, now time.Time) error {
	p := r.stateOf(a.Node)
	if p.cutOff {
		apart := func(id layout.NodeID) bool {
			return slices.Contains(a.Report.Unreachable, id) || slices.Contains(r.stateOf(id).report.Unreachable, a.Node)
		}
		if i := slices.IndexFunc(h.Up(), apart); i >= 0 {
			return fmt.Errorf("%w: it and node %d can't reach each other", errs.ErrFenced, h.Up()[i])
		}
	}
	p.cutOff = false
	return r.heartbeat(a.Node, a.Report, now)
}

// check returns the nodes to evict: those that are listed as up, have no lease, and will get none.
func (r *failureDetector) check(h *layout.Head, now time.Time) (gone []layout.NodeID) {
	// A leader that has been paused itself has heard nobody.
	if now.Sub(r.checked) > r.lease/2 {
		r.awake = now
	}
	r.checked = now
	r.checkLinks(h, now)
	for _, n := range h.Nodes {
		p := r.stateOf(n.ID)
		if n.Down {
			p.evicting = ""
			continue
		}
		if now.Sub(p.heard) >= r.lease && now.Sub(r.awake) >= r.lease {
			p.evictAt(now, causeSilence)
		}
		if p.evicting != "" && !now.Before(p.leaseEnd) {
			gone = append(gone, n.ID)
		}
	}
	return gone
}

// evicted lets a node register again, and returns why it was evicted.
func (r *failureDetector) evicted(id layout.NodeID) cause {
	p := r.stateOf(id)
	why := p.evicting
	p.evicting, p.cutOff = "", why == causeBrokenLink
	return why
}

// checkLinks evicts one of two nodes that have been unable to reach each other for a lease, since a commit may need both.
// It picks the node with the most broken links, or else the last to join, and never the leader.
func (r *failureDetector) checkLinks(h *layout.Head, now time.Time) {
	present := func(id layout.NodeID) bool {
		p := r.stateOf(id)
		return h.IsUp(id) && p.evicting == "" && now.Sub(p.heard) < r.lease/2
	}
	cuts, counts := map[link]time.Time{}, map[layout.NodeID]int{}
	var suspects []layout.NodeID
	for _, from := range h.Up() {
		for _, to := range r.stateOf(from).report.Unreachable {
			if cut := (link{from, to}); present(from) && present(to) {
				counts[from]++
				counts[to]++
				if cuts[cut] = cmp.Or(r.brokenLinks[cut], now); now.Sub(cuts[cut]) >= r.lease {
					suspects = append(suspects, from, to)
				}
			}
		}
	}
	r.brokenLinks = cuts
	if suspects = slices.DeleteFunc(suspects, func(id layout.NodeID) bool { return id == r.self }); len(suspects) > 0 {
		worst := slices.MaxFunc(suspects, func(a, b layout.NodeID) int {
			return cmp.Or(cmp.Compare(counts[a], counts[b]), cmp.Compare(h.Node(a).JoinRevision, h.Node(b).JoinRevision), cmp.Compare(a, b))
		})
		p := r.stateOf(worst)
		p.evictAt(p.heard.Add(r.lease), causeBrokenLink)
	}
}

// medianClock returns the median of the clocks of the nodes that are up. Of two middle clocks it takes the lower, or in a
// cluster of more than two nodes the one nearer to soFar, unless that is zero. It returns zero until a majority of those
// nodes has reported, and in a cluster of more than two nodes until at least two have.
func (r *failureDetector) medianClock(h *layout.Head, soFar mvcc.Timestamp) mvcc.Timestamp {
	var times []mvcc.Timestamp
	up := h.Up()
	for _, id := range up {
		if p := r.stateOf(id); p.report.Clock != 0 {
			times = append(times, sequencer.Reading{Said: p.report.Clock, At: p.heard}.Now())
		}
	}
	if 2*len(times) <= len(up) || len(times) < 2 && h.Size() > 2 {
		return 0
	}
	slices.Sort(times)
	lower, higher := times[(len(times)-1)/2], times[len(times)/2]
	if h.Size() > 2 && soFar > lower+(higher-lower)/2 {
		return higher
	}
	return lower
}
