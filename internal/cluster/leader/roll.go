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

// roll decides which nodes are taken for down. It has no lock and no clock of its own.
type roll struct {
	self  layout.NodeID
	lease time.Duration
	nodes map[layout.NodeID]*presence
	// awake is since when the leader itself has run without a stall, and called the last roll call.
	awake, called time.Time
	// cuts has since when one node has missed another, while the leader has heard both.
	cuts map[link]time.Time
}

type link struct{ from, to layout.NodeID }

// cause is why a node is taken for down.
type cause string

const (
	causeSilence cause = "its lease has ended"
	causeLeft    cause = "it has left"
	causeCut     cause = "it and another node can't reach each other"
)

// presence is what the leader knows of a node.
type presence struct {
	// heard is when it last reported, and was given a lease.
	heard  time.Time
	report sequencer.Report
	// dismissed, if it is set, says that it gets no more leases, and goes is when it has none.
	dismissed cause
	goes      time.Time
	// cutOff says that it comes back only when it and all others reach each other.
	cutOff bool
}

func (p *presence) dismiss(goes time.Time, why cause) {
	if p.dismissed == "" || goes.Before(p.goes) {
		p.dismissed, p.goes = why, goes
	}
}

var errDismissed = fmt.Errorf("%w: the node is being taken for down", errs.ErrFenced)

func (r *roll) presenceOf(id layout.NodeID) *presence {
	if r.nodes[id] == nil {
		if r.nodes == nil {
			r.nodes = map[layout.NodeID]*presence{}
		}
		r.nodes[id] = new(presence)
	}
	return r.nodes[id]
}

// hear takes a report, and returns nil if the node may have a lease from now on.
func (r *roll) hear(id layout.NodeID, report sequencer.Report, now time.Time) error {
	p := r.presenceOf(id)
	if p.dismissed != "" {
		return errDismissed
	}
	p.heard, p.report = now, report
	return nil
}

// apply is hear for a node that asks for an epoch.
func (r *roll) apply(h *layout.Head, a sequencer.Registration, now time.Time) error {
	p := r.presenceOf(a.Node)
	if p.cutOff {
		apart := func(id layout.NodeID) bool {
			return slices.Contains(a.Report.Unreachable, id) || slices.Contains(r.presenceOf(id).report.Unreachable, a.Node)
		}
		if i := slices.IndexFunc(h.Up(), apart); i >= 0 {
			return fmt.Errorf("%w: it and node %d can't reach each other", errs.ErrFenced, h.Up()[i])
		}
	}
	p.cutOff = false
	return r.hear(a.Node, a.Report, now)
}

// call returns the nodes that are up, and have no lease and will get none.
func (r *roll) call(h *layout.Head, now time.Time) (gone []layout.NodeID) {
	// A leader that has been paused itself has heard nobody.
	if now.Sub(r.called) > r.lease/2 {
		r.awake = now
	}
	r.called = now
	r.judgeCuts(h, now)
	for _, n := range h.Nodes {
		p := r.presenceOf(n.ID)
		if n.Down {
			p.dismissed = ""
			continue
		}
		if now.Sub(p.heard) >= r.lease && now.Sub(r.awake) >= r.lease {
			p.dismiss(now, causeSilence)
		}
		if p.dismissed != "" && !now.Before(p.goes) {
			gone = append(gone, n.ID)
		}
	}
	return gone
}

// evicted lets a node apply again, and returns why it was taken for down.
func (r *roll) evicted(id layout.NodeID) cause {
	p := r.presenceOf(id)
	why := p.dismissed
	p.dismissed, p.cutOff = "", why == causeCut
	return why
}

// judgeCuts dismisses one of two nodes that have long missed each other: a commit may need both. It
// picks the one with the most cut links, or else the last to come, and never the leader's own.
func (r *roll) judgeCuts(h *layout.Head, now time.Time) {
	present := func(id layout.NodeID) bool {
		p := r.presenceOf(id)
		return h.IsUp(id) && p.dismissed == "" && now.Sub(p.heard) < r.lease/2
	}
	cuts, counts := map[link]time.Time{}, map[layout.NodeID]int{}
	var suspects []layout.NodeID
	for _, from := range h.Up() {
		for _, to := range r.presenceOf(from).report.Unreachable {
			if cut := (link{from, to}); present(from) && present(to) {
				counts[from]++
				counts[to]++
				if cuts[cut] = cmp.Or(r.cuts[cut], now); now.Sub(cuts[cut]) >= r.lease {
					suspects = append(suspects, from, to)
				}
			}
		}
	}
	r.cuts = cuts
	if suspects = slices.DeleteFunc(suspects, func(id layout.NodeID) bool { return id == r.self }); len(suspects) > 0 {
		worst := slices.MaxFunc(suspects, func(a, b layout.NodeID) int {
			return cmp.Or(cmp.Compare(counts[a], counts[b]), cmp.Compare(h.Node(a).JoinRevision, h.Node(b).JoinRevision), cmp.Compare(a, b))
		})
		p := r.presenceOf(worst)
		p.dismiss(p.heard.Add(r.lease), causeCut)
	}
}

// median returns the middle of the clocks of the nodes that are up. Of two in the middle it takes the lower, or in a cluster of more
// than two nodes the one nearer to the time so far, if that is not zero. It returns zero unless most of those nodes have been
// heard, and two if the cluster commits on no fewer.
func (r *roll) median(h *layout.Head, soFar mvcc.Timestamp) mvcc.Timestamp {
	var times []mvcc.Timestamp
	up := h.Up()
	for _, id := range up {
		if p := r.presenceOf(id); p.report.Clock != 0 {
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
