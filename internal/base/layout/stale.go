package layout

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// A node whose directory is stale, such as a restored disk snapshot, may lack data that the layout says it has. The methods of this file
// remove it from the partitions and the logs, after which it receives new copies as an empty node would.

// OnlyCopies returns the names of the tables that have a partition whose only copy is on a node.
func (l *Layout) OnlyCopies(id NodeID) []string {
	return l.titlesWhere(func(p Partition) bool { return p.Owner == id && len(p.Replicas) == 0 })
}

// titlesWhere returns the names of the tables that have a partition which passes test.
func (l *Layout) titlesWhere(test func(Partition) bool) (titles []string) {
	for _, t := range l.Tables() {
		if slices.ContainsFunc(t.Partitions, test) {
			titles = append(titles, l.Title(t))
		}
	}
	return titles
}

// CheckCopiesElsewhere returns an errs.ErrUnreachable unless a node is down, and all its partitions have copies on nodes that are up.
func (l *Layout) CheckCopiesElsewhere(id NodeID) error {
	if l.IsUp(id) {
		return fmt.Errorf("%w: the other nodes have yet to take over from node %d", errs.ErrUnreachable, id)
	}
	if offline := l.titlesWhere(func(p Partition) bool { return p.HeldBy(id) && !l.IsUp(p.Owner) }); len(offline) > 0 {
		return fmt.Errorf("%w: the other copies of %.200s are on nodes that are down", errs.ErrUnreachable, strings.Join(offline, ", "))
	}
	return nil
}

// OnlyHoldsOpenLog reports whether a node is the only replica of an open log, so that no other node knows where that log ends.
func (h *Head) OnlyHoldsOpenLog(id NodeID) bool {
	return slices.ContainsFunc(h.Logs, func(g Log) bool { return !g.Closed && slices.Equal(g.Replicas, []NodeID{id}) })
}

// CheckLogsElsewhere returns an errs.ErrUnreachable while a node replicates an open log, or is the only replica of a needed one.
func (h *Head) CheckLogsElsewhere(id NodeID) error {
	for _, g := range h.Logs {
		if slices.Contains(g.Replicas, id) && (!g.Closed || len(g.Replicas) == 1 && g.End > h.Durable) {
			return fmt.Errorf("%w: the cluster still needs the commits of node %d that node %d has logged", errs.ErrUnreachable, g.Writer, id)
		}
	}
	return nil
}

// WithoutCopiesOn removes a node's copy of each partition that has another copy on a usable node. If the other copies are not usable, it
// removes those instead, since they may differ from the node's.
func (l *Layout) WithoutCopiesOn(id NodeID, usable func(t *Table, p *Partition, other NodeID) bool) *Layout {
	return l.withPartitions(func(t *Table, p *Partition) bool {
		if !p.HeldBy(id) || len(p.Replicas) == 0 {
			return false
		}
		copies := p.Copies()
		if i := slices.IndexFunc(copies, func(other NodeID) bool { return other != id && usable(t, p, other) }); i >= 0 {
			p.removeCopy(id, copies[i])
		} else {
			p.Owner, p.Replicas = id, nil
		}
		p.Destination = 0
		return true
	})
}

// Reset removes a node from the closed logs that have another replica, and lets it register with any incarnation.
func (l *Layout) Reset(id NodeID) *Layout {
	return l.amend(func(d draft) {
		d.Nodes[id-1].Incarnation = 0
		for i, g := range d.Logs {
			if g.Closed && len(g.Replicas) > 1 {
				d.Logs[i].Replicas = slices.DeleteFunc(slices.Clone(g.Replicas), func(replica NodeID) bool { return replica == id })
			}
		}
	})
}
