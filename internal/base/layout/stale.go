package layout

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// A node whose directory is stale may lack any of what the layout says it has. It is taken out of
// the partitions and the logs, and then gets new copies as an empty node would.

// OnlyCopies names the tables of which a node has the only copy of some partition.
func (l *Layout) OnlyCopies(id NodeID) (tables []string) {
	for _, t := range l.Tables() {
		if slices.ContainsFunc(t.Partitions, func(p Partition) bool { return p.Owner == id && len(p.Replicas) == 0 }) {
			tables = append(tables, l.Title(t))
		}
	}
	return tables
}

// CheckCopiesElsewhere returns a errs.ErrUnreachable unless a node is down, and nodes that are up have all its partitions.
func (l *Layout) CheckCopiesElsewhere(id NodeID) error {
	if l.IsUp(id) {
		return fmt.Errorf("%w: the other nodes have yet to take over from node %d", errs.ErrUnreachable, id)
	}
	var offline []string
	for _, t := range l.Tables() {
		if slices.ContainsFunc(t.Partitions, func(p Partition) bool { return p.HeldBy(id) && !l.IsUp(p.Owner) }) {
			offline = append(offline, l.Title(t))
		}
	}
	if len(offline) > 0 {
		return fmt.Errorf("%w: the other copies of %.200s are on nodes that are down", errs.ErrUnreachable, strings.Join(offline, ", "))
	}
	return nil
}

// OnlyHoldsOpenLog reports whether no other node could tell where one of a node's logs ends.
func (h *Head) OnlyHoldsOpenLog(id NodeID) bool {
	return slices.ContainsFunc(h.Logs, func(g Log) bool { return !g.Closed && slices.Equal(g.Replicas, []NodeID{id}) })
}

// CheckLogsElsewhere returns a errs.ErrUnreachable while a node holds a log that is open, or is the only holder of one that is needed.
func (h *Head) CheckLogsElsewhere(id NodeID) error {
	for _, g := range h.Logs {
		if slices.Contains(g.Replicas, id) && (!g.Closed || len(g.Replicas) == 1 && g.End > h.Durable) {
			return fmt.Errorf("%w: the cluster still needs the commits of node %d that node %d has logged", errs.ErrUnreachable, g.Writer, id)
		}
	}
	return nil
}

// WithoutCopiesOn takes each partition away from a node, if a usable node has a copy too.
// Otherwise the node's copy becomes the only one, since it may differ from the others.
func (l *Layout) WithoutCopiesOn(id NodeID, usable func(t *Table, p *Partition, other NodeID) bool) *Layout {
	changed := false
	next := l.define(func(d draft) {
		d.eachPartitionOf(func(t *Table, p *Partition) bool {
			others := slices.DeleteFunc(p.Copies(), func(other NodeID) bool { return other == id })
			if !p.HeldBy(id) || len(others) == 0 {
				return false
			}
			if i := slices.IndexFunc(others, func(other NodeID) bool { return usable(t, p, other) }); i >= 0 {
				owner := others[i]
				p.Owner, p.Replicas = owner, slices.Delete(others, i, i+1)
			} else {
				p.Owner, p.Replicas = id, nil
			}
			p.Destination, changed = 0, true
			return true
		})
	})
	if !changed {
		return l
	}
	return next
}

// Reset takes a node out of the closed logs that another holds too, and lets it register with any Life.
func (l *Layout) Reset(id NodeID) *Layout {
	return l.amend(func(d draft) {
		d.Nodes[id-1].Incarnation = 0
		for i, g := range d.Logs {
			if g.Closed && len(g.Replicas) > 1 {
				d.Logs[i].Replicas = slices.DeleteFunc(slices.Clone(g.Replicas), func(holder NodeID) bool { return holder == id })
			}
		}
	})
}
