package layout

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// This file has the edits that commit splits, merges and moves. Packages split and migrate say when each is made.
// An edit returns the next revision, or l itself if there is nothing to change.

// ErrMoveCancelled says that the layout no longer has a move.
var ErrMoveCancelled = errors.New("the move was cancelled, as it is when either node restarts or is down")

// New returns revision zero, which has nothing.
func New() *Layout { return build(Head{}, map[schema.TableID]*Table{}) }

func (l *Layout) next(change func(*Head, map[schema.TableID]*Table)) *Layout {
	head, tables := l.Head, maps.Clone(l.tables)
	head.Revision++
	change(&head, tables)
	return build(head, tables)
}

// replace swaps some partitions of a table for others.
func (l *Layout) replace(t *Table, from, to int, with ...Partition) *Layout {
	return l.next(func(head *Head, tables map[schema.TableID]*Table) {
		changed := *t
		changed.setPartitions(slices.Concat(t.Partitions[:from], with, t.Partitions[to:]))
		tables[t.ID] = &changed
		head.LastPartition = max(head.LastPartition, with[len(with)-1].ID)
	})
}

// Stationary returns a partition's table and position, or an errs.ErrRedirect unless owner has it and it is not moving.
func (l *Layout) Stationary(id PartitionID, owner NodeID) (*Table, int, error) {
	t, i, err := l.Partition(id)
	if err == nil && (t.Partitions[i].Owner != owner || t.Partitions[i].Destination != 0) {
		err = fmt.Errorf("partition %d is moving or has moved: %w", id, errs.ErrRedirect)
	}
	return t, i, err
}

// Split cuts a partition at k. The left half keeps the id.
func (l *Layout) Split(id PartitionID, owner NodeID, k []byte) (*Layout, error) {
	t, i, err := l.Stationary(id, owner)
	if err != nil {
		return nil, err
	}
	left, right := t.Partitions[i], t.Partitions[i]
	if !left.Range.Contains(k) || bytes.Equal(k, left.Range.From) {
		return nil, fmt.Errorf("partition %d has changed: %w", id, errs.ErrRedirect)
	}
	left.Range.To, right.Range.From, right.ID = k, k, l.LastPartition+1
	return l.replace(t, i, i+1, left, right), nil
}

// Right returns the right neighbour of a partition.
func (l *Layout) Right(id PartitionID) (Partition, error) {
	t, i, err := l.Partition(id)
	if err != nil {
		return Partition{}, err
	}
	if i+1 == len(t.Partitions) {
		return Partition{}, fmt.Errorf("partition %d is the last of table %q, and has no right neighbour to merge with", id, t.Name)
	}
	return t.Partitions[i+1], nil
}

// Merge joins a partition with its right neighbour of the same owner, and keeps the replicas that have both.
func (l *Layout) Merge(id PartitionID, owner NodeID) (*Layout, error) {
	right, err := l.Right(id)
	if err != nil {
		return nil, err
	}
	if _, _, err := l.Stationary(right.ID, owner); err != nil {
		return nil, err
	}
	t, i, err := l.Stationary(id, owner)
	if err != nil {
		return nil, err
	}
	left := t.Partitions[i]
	left.UserPlacedAt = max(left.UserPlacedAt, right.UserPlacedAt)
	left.Range, left.MoveRevision = key.Range{From: left.Range.From, To: right.Range.To}, max(left.MoveRevision, right.MoveRevision)
	if slices.ContainsFunc(l.OnlyUp(left.Replicas), func(id NodeID) bool { return !right.HeldBy(id) }) {
		return nil, fmt.Errorf("partition %d has replicas where its neighbour has none: %w", id, errs.ErrRedirect)
	}
	left.Replicas = slices.DeleteFunc(slices.Clone(left.Replicas), func(id NodeID) bool { return !right.HeldBy(id) })
	return l.replace(t, i, i+2, left), nil
}

// StartMove records a move, whose move revision is the new revision.
func (l *Layout) StartMove(id PartitionID, origin, destination NodeID) (*Layout, error) {
	t, i, err := l.Stationary(id, origin)
	if err != nil {
		return nil, err
	}
	p := t.Partitions[i]
	if err := cmp.Or(l.CheckUp(origin), l.checkWorking(destination)); err != nil {
		return nil, err
	}
	if p.HeldBy(destination) {
		return nil, fmt.Errorf("partition %d has changed: %w", id, errs.ErrRedirect)
	}
	p.Destination, p.MoveRevision = destination, l.Revision+1
	return l.replace(t, i, i+1, p), nil
}

// Moving returns the table and position of the partition of a move that is under way, or ErrMoveCancelled.
func (l *Layout) Moving(move Revision) (*Table, int, error) {
	for _, t := range l.tables {
		if i := slices.IndexFunc(t.Partitions, func(p Partition) bool { return p.MoveRevision == move && p.Destination != 0 }); i >= 0 {
			return t, i, nil
		}
	}
	return nil, 0, ErrMoveCancelled
}

// Move is an order to copy a partition to a node, which then takes the owner's place.
type Move struct {
	Partition PartitionID `cbor:"1,keyasint"`
	To        NodeID      `cbor:"2,keyasint"`
	// AsReplica keeps the owner, and drops the replica on Instead, if that is set.
	AsReplica bool      `cbor:"3,keyasint,omitempty"`
	Instead   NodeID    `cbor:"4,keyasint,omitempty"`
	Initiator Initiator `cbor:"5,keyasint,omitzero"`
}

// DoneIn reports whether a partition is where the order wants it.
func (m Move) DoneIn(p *Partition) bool { return p.Owner == m.To || m.AsReplica && p.HeldBy(m.To) }

// CancelMove ends a move if it is under way, and leaves the copies as they were.
func (l *Layout) CancelMove(move Revision) *Layout {
	t, i, err := l.Moving(move)
	if err != nil {
		return l
	}
	p := t.Partitions[i]
	p.Destination = 0
	return l.replace(t, i, i+1, p)
}

// CompleteMove ends a move whose destination has every commit.
func (l *Layout) CompleteMove(move Revision, m Move) (*Layout, error) {
	t, i, err := l.Moving(move)
	if err != nil {
		return nil, err
	}
	p := t.Partitions[i]
	if m.AsReplica {
		p.Replicas = append(slices.DeleteFunc(slices.Clone(p.Replicas), func(id NodeID) bool { return id == m.Instead }), p.Destination)
	} else {
		p.Owner = p.Destination
	}
	p.Destination = 0
	return l.replace(t, i, i+1, p), nil
}
