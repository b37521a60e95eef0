package layout

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Copies returns how many a partition should have.
func (h *Head) Copies() int { return max(h.Replicas, 1) }

func copyCounts(tables map[schema.TableID]*Table) map[NodeID]int {
	counts := map[NodeID]int{}
	for _, t := range tables {
		for _, p := range t.Partitions {
			for _, id := range p.Copies() {
				counts[id]++
			}
		}
	}
	return counts
}

// CopyCounts returns how many partitions each node has a copy of.
func (l *Layout) CopyCounts() map[NodeID]int { return copyCounts(l.tables) }

// NextReplica returns the node that should take one more copy of a partition, or zero if every working node has one.
func (l *Layout) NextReplica(p *Partition) NodeID {
	copies := p.Copies()
	if filled := fill(copies, l.Working(), len(copies)+1, l.CopyCounts()); len(filled) > len(copies) {
		return filled[len(copies)]
	}
	return 0
}

// CheckOnline returns a errs.ErrUnavailable if no copy of a table's partition is on a node that is up.
func (h *Head) CheckOnline(t *Table, owner NodeID) error {
	if err := h.CheckUp(owner); err != nil {
		return fmt.Errorf("table %q: %w, and no other node that is up has these rows", t.Name, err)
	}
	return nil
}

// promote swaps the owner for a replica.
func (p *Partition) promote(id NodeID) {
	p.Replicas = slices.Clone(p.Replicas)
	p.Owner, p.Replicas[slices.Index(p.Replicas, id)] = id, p.Owner
}

// eachPartition lets change edit a copy of each partition, and keeps those that it says it has.
func (d draft) eachPartition(change func(*Partition) bool) {
	d.eachPartitionOf(func(_ *Table, p *Partition) bool { return change(p) })
}

func (d draft) eachPartitionOf(change func(*Table, *Partition) bool) {
	for id, t := range d.tables {
		partitions, changed := slices.Clone(t.Partitions), false
		for i := range partitions {
			changed = change(t, &partitions[i]) || changed
		}
		if changed {
			next := *t
			next.setPartitions(partitions)
			d.tables[id] = &next
		}
	}
}

// WithReplicas sets the copies that a partition should have.
func (l *Layout) WithReplicas(count int) *Layout {
	if count == l.Copies() {
		return l
	}
	return l.amend(func(d draft) {
		d.Replicas = count
		d.assignLogs()
	})
}

// Promoted makes a replica the owner, and the owner a replica.
func (l *Layout) Promoted(id PartitionID, owner, replica NodeID) (*Layout, error) {
	t, i, err := l.Stationary(id, owner)
	if err != nil {
		return nil, err
	}
	p := t.Partitions[i]
	if !slices.Contains(p.Replicas, replica) {
		return nil, fmt.Errorf("partition %d has changed: %w", id, errs.ErrRedirect)
	}
	if err := l.checkWorking(replica); err != nil {
		return nil, err
	}
	p.promote(replica)
	return l.replace(t, i, i+1, p), nil
}

// WithoutCopy takes a partition away from a node whose copy is damaged, provided that a node with a good one still has it.
// The partition must have no keys beyond those that were verified there.
func (l *Layout) WithoutCopy(id PartitionID, damaged, good NodeID, verified key.Range) *Layout {
	t, i, err := l.Partition(id)
	if err != nil {
		return l
	}
	p := t.Partitions[i]
	if !p.HeldBy(damaged) || !p.HeldBy(good) || !l.IsUp(good) || !verified.Covers(p.Range) {
		return l
	}
	if p.Owner == damaged {
		p.promote(good)
		p.Destination = 0
	}
	p.Replicas = slices.DeleteFunc(slices.Clone(p.Replicas), func(replica NodeID) bool { return replica == damaged })
	return l.replace(t, i, i+1, p)
}

// WithoutReplicas drops the replicas that surplus returns for each partition.
func (l *Layout) WithoutReplicas(surplus func(*Partition) []NodeID) *Layout {
	dropped := false
	next := l.define(func(d draft) {
		d.eachPartition(func(p *Partition) bool {
			gone := surplus(p)
			if len(gone) > 0 {
				p.Replicas, dropped = slices.DeleteFunc(slices.Clone(p.Replicas), func(id NodeID) bool { return slices.Contains(gone, id) }), true
			}
			return len(gone) > 0
		})
	})
	if !dropped {
		return l
	}
	return next
}
