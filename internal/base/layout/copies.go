package layout

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Copies returns the number of copies that a partition should have.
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

// NextReplica returns the node that should take another copy of a partition, or zero if every working node has one.
func (l *Layout) NextReplica(p *Partition) NodeID {
	copies := p.Copies()
	if filled := fill(copies, l.Working(), len(copies)+1, l.CopyCounts()); len(filled) > len(copies) {
		return filled[len(copies)]
	}
	return 0
}

// CheckOnline returns an errs.ErrUnavailable if the owner of one of t's partitions is down, which implies that all its copies are.
func (h *Head) CheckOnline(t *Table, owner NodeID) error {
	if err := h.CheckUp(owner); err != nil {
		return fmt.Errorf("table %q: %w, and no other node that is up has these rows", t.Name, err)
	}
	return nil
}

// promote swaps the roles of the owner and a replica.
func (p *Partition) promote(id NodeID) {
	p.Replicas = slices.Clone(p.Replicas)
	p.Owner, p.Replicas[slices.Index(p.Replicas, id)] = id, p.Owner
}

// removeCopy takes the partition away from a node. owner must hold another copy, and is the owner afterwards.
func (p *Partition) removeCopy(id, owner NodeID) {
	p.Replicas = slices.DeleteFunc(p.Copies(), func(other NodeID) bool { return other == id || other == owner })
	p.Owner = owner
}

// eachPartition calls change with a copy of each partition, and keeps the copies of each table for which it has returned true.
// It reports whether there was such a table.
func (d draft) eachPartition(change func(*Table, *Partition) bool) (anyChanged bool) {
	for id, t := range d.tables {
		partitions, changed := slices.Clone(t.Partitions), false
		for i := range partitions {
			changed = change(t, &partitions[i]) || changed
		}
		if changed {
			next := *t
			next.setPartitions(partitions)
			d.tables[id], anyChanged = &next, true
		}
	}
	return anyChanged
}

// withPartitions returns the revision that eachPartition makes, or l if no partition changes.
func (l *Layout) withPartitions(change func(*Table, *Partition) bool) *Layout {
	changed := false
	if next := l.amend(func(d draft) { changed = d.eachPartition(change) }); changed {
		return next
	}
	return l
}

// WithReplicas sets the number of copies that a partition should have.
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

// WithoutCopy removes a partition's damaged copy, provided that a node with a good copy still holds the partition, and that the keys
// verified there cover it.
func (l *Layout) WithoutCopy(id PartitionID, damaged, good NodeID, verified key.Range) *Layout {
	t, i, err := l.Partition(id)
	if err != nil {
		return l
	}
	p := t.Partitions[i]
	if !p.HeldBy(damaged) || !p.HeldBy(good) || !l.IsUp(good) || !verified.Covers(p.Range) {
		return l
	}
	owner := p.Owner
	if owner == damaged {
		owner, p.Destination = good, 0
	}
	p.removeCopy(damaged, owner)
	return l.replace(t, i, i+1, p)
}

// WithoutReplicas drops the replicas that surplus returns for each partition.
func (l *Layout) WithoutReplicas(surplus func(*Partition) []NodeID) *Layout {
	return l.withPartitions(func(_ *Table, p *Partition) bool {
		gone := surplus(p)
		for _, id := range gone {
			p.removeCopy(id, p.Owner)
		}
		return len(gone) > 0
	})
}
