package layout

import (
	"errors"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// userPlacementTime is how long the balancer leaves alone what a user has placed.
const userPlacementTime = 10 * time.Minute

// ErrPlacedByUser refuses an order of the balancer.
var ErrPlacedByUser = errors.New("a user has placed the partition")

// InitiatorKind is who wants a split, a merge or a move. The numbers are sent: only append.
type InitiatorKind uint8

const (
	// BySystem is what must be done wherever the partition is: a repair, a drain, or a split for size.
	BySystem InitiatorKind = iota
	// ByUser is a user's call.
	ByUser
	// ByBalancer gives way to that.
	ByBalancer
)

// Initiator is an authority, and the time at which it gave its order.
type Initiator struct {
	Kind InitiatorKind  `cbor:"1,keyasint,omitempty"`
	At   mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
}

// Order names a partition to split, or to merge with its right neighbour.
type Order struct {
	Partition PartitionID `cbor:"1,keyasint"`
	Initiator Initiator   `cbor:"2,keyasint,omitzero"`
	// ByLoad splits at the middle of the work, not of the rows.
	ByLoad bool `cbor:"3,keyasint,omitempty"`
}

// PlacedByUser reports whether a user has placed the partition not long before a time.
func (p *Partition) PlacedByUser(now mvcc.Timestamp) bool {
	return p.UserPlacedAt != 0 && now < p.UserPlacedAt+mvcc.Timestamp(userPlacementTime)
}

// Authorize returns edit as the mandate allows it, for some partitions. A user's order marks them in
// the same revision, so the balancer's can't slip in between.
func (m Initiator) Authorize(edit func(*Layout) (*Layout, error), ids ...PartitionID) func(*Layout) (*Layout, error) {
	return func(l *Layout) (*Layout, error) {
		marked := l
		for _, id := range ids {
			t, i, err := marked.Partition(id)
			switch {
			case err != nil:
				return nil, err
			case m.Kind == ByBalancer && t.Partitions[i].PlacedByUser(m.At):
				return nil, ErrPlacedByUser
			case m.Kind == ByUser:
				marked = marked.next(func(head *Head, tables map[schema.TableID]*Table) {
					changed := *t
					changed.Partitions = slices.Clone(t.Partitions)
					changed.Partitions[i].UserPlacedAt, tables[t.ID], head.Revision = m.At, &changed, l.Revision
				})
			}
		}
		next, err := edit(marked)
		if err == nil && next != l && next.Revision == l.Revision {
			next = next.define(func(draft) {})
		}
		return next, err
	}
}

// WithBalancer pauses the balancer, or lets it go on.
func (l *Layout) WithBalancer(paused bool) *Layout {
	if l.Paused == paused {
		return l
	}
	return l.define(func(d draft) { d.Paused = paused })
}
