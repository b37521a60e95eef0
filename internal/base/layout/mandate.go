package layout

import (
	"errors"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// handTime is how long the balancer leaves alone what a user has placed.
const handTime = 10 * time.Minute

// ErrByHand refuses an order of the balancer.
var ErrByHand = errors.New("a user has placed the partition")

// Authority is who wants a split, a merge or a move. The numbers are sent: only append.
type Authority uint8

const (
	// Upkeep is what must be done wherever the partition is: a repair, a drain, or a split for size.
	Upkeep Authority = iota
	// Hand is a user's call.
	Hand
	// Balancer gives way to that.
	Balancer
)

// Mandate is an authority, and the time at which it gave its order.
type Mandate struct {
	By Authority      `cbor:"1,keyasint,omitempty"`
	At mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
}

// Order names a partition to split, or to merge with its right neighbour.
type Order struct {
	Partition PartitionID `cbor:"1,keyasint"`
	Mandate   Mandate     `cbor:"2,keyasint,omitzero"`
	// ByLoad splits at the middle of the work, not of the rows.
	ByLoad bool `cbor:"3,keyasint,omitempty"`
}

// ByHandAt reports whether a user has placed the partition not long before a time.
func (p *Partition) ByHandAt(now mvcc.Timestamp) bool {
	return p.Placed != 0 && now < p.Placed+mvcc.Timestamp(handTime)
}

// Over returns edit as the mandate allows it, for some partitions. A user's order marks them in
// the same revision, so the balancer's can't slip in between.
func (m Mandate) Over(edit func(*Layout) (*Layout, error), ids ...PartitionID) func(*Layout) (*Layout, error) {
	return func(l *Layout) (*Layout, error) {
		marked := l
		for _, id := range ids {
			t, i, err := marked.Partition(id)
			switch {
			case err != nil:
				return nil, err
			case m.By == Balancer && t.Partitions[i].ByHandAt(m.At):
				return nil, ErrByHand
			case m.By == Hand:
				marked = marked.next(func(head *Head, tables map[schema.TableID]*Table) {
					changed := *t
					changed.Partitions = slices.Clone(t.Partitions)
					changed.Partitions[i].Placed, tables[t.ID], head.Revision = m.At, &changed, l.Revision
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
