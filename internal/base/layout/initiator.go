package layout

import (
	"errors"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// userPlacementTime is how long the balancer leaves a partition alone after a user has placed it.
const userPlacementTime = 10 * time.Minute

// ErrPlacedByUser refuses the balancer's order for a partition that a user has recently placed.
var ErrPlacedByUser = errors.New("a user has placed the partition")

// InitiatorKind says who asked for a split, a merge or a move. The numbers are sent: only append.
type InitiatorKind uint8

const (
	// BySystem is a repair, a drain or a split for size, which must happen whoever placed the partition.
	BySystem InitiatorKind = iota
	// ByUser is a user's call.
	ByUser
	// ByBalancer is an action of the balancer, which yields to a user's placement.
	ByBalancer
)

// Initiator says who ordered a split, a merge or a move, and when.
type Initiator struct {
	Kind InitiatorKind  `cbor:"1,keyasint,omitempty"`
	At   mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
}

// Order names a partition to split, or to merge with its right neighbour.
type Order struct {
	Partition PartitionID `cbor:"1,keyasint"`
	Initiator Initiator   `cbor:"2,keyasint,omitzero"`
	// ByLoad splits the partition's load in half, instead of its rows.
	ByLoad bool `cbor:"3,keyasint,omitempty"`
}

// PlacedByUser reports whether a user has placed the partition shortly before now.
func (p *Partition) PlacedByUser(now mvcc.Timestamp) bool {
	return p.UserPlacedAt != 0 && now < p.UserPlacedAt+mvcc.Timestamp(userPlacementTime)
}

// Authorize wraps an edit of some partitions. For the balancer, the result refuses partitions that a user has recently placed. For a user,
// it records the placement in the same revision as the edit, so that the balancer cannot act in between.
func (by Initiator) Authorize(edit func(*Layout) (*Layout, error), ids ...PartitionID) func(*Layout) (*Layout, error) {
	return func(l *Layout) (*Layout, error) {
		placed := l
		for _, id := range ids {
			t, i, err := placed.Partition(id)
			switch {
			case err != nil:
				return nil, err
			case by.Kind == ByBalancer && t.Partitions[i].PlacedByUser(by.At):
				return nil, ErrPlacedByUser
			case by.Kind == ByUser:
				placed = placed.next(func(head *Head, tables map[schema.TableID]*Table) {
					changed := *t
					changed.Partitions = slices.Clone(t.Partitions)
					changed.Partitions[i].UserPlacedAt, tables[t.ID], head.Revision = by.At, &changed, l.Revision
				})
			}
		}
		next, err := edit(placed)
		if err == nil && next != l && next.Revision == l.Revision {
			next = next.amend(func(draft) {})
		}
		return next, err
	}
}

// WithBalancer pauses or resumes the balancer.
func (l *Layout) WithBalancer(paused bool) *Layout {
	if l.Paused == paused {
		return l
	}
	return l.amend(func(d draft) { d.Paused = paused })
}
