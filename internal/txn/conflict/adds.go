package conflict

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
	"github.com/kivi-engine/kivi/lsmcache"
)

// checkAdd returns the conflict of an add with the commits of its key above a snapshot. Any write but an add is one, so the row that the
// transaction has seen is still there.
//
// Other adds are a conflict only if those in the same direction take more than the room that this one leaves. They all count, whatever their
// timestamps, so the last add to arrive has made sure that no order of them overflows.
func (c *Manager) checkAdd(unseen []*lsmcache.Cache, span lock.Span, snapshot mvcc.Timestamp) *Conflict {
	own := slices.AppendSeq(c.amounts[:0], span.Add.All())
	if c.amounts = own; c.summary.clears(unseen, span.Table, own, snapshot) {
		return nil
	}
	for _, generation := range unseen {
		for v := range generation.Above(c.nameOf(span.Table, span.Key), snapshot) {
			switch {
			case len(c.retracted) > 0 && c.retracted[v.Commit]:
			case !v.IsAdd():
				return c.blame(v.Commit, span.Table, span.Key)
			case !takeRoom(own, v.Row):
				return &Conflict{Table: span.Table, Key: span.Key, Cause: Exhausted}
			}
		}
	}
	return nil
}

// takeRoom takes another commit's add from the room of some amounts, and reports whether it fits.
func takeRoom(own []mvcc.Amount, add mvcc.Add) bool {
	for other := range add.All() {
		for i := range own {
			if a := &own[i]; a.Place == other.Place && a.Down == other.Down {
				if other.By > a.Room {
					return false
				}
				a.Room -= other.By
			}
		}
	}
	return true
}

// writeSummary bounds all keys that a manager has remembered. It spares most adds a look at each concurrent one.
type writeSummary struct {
	largestAmount uint64
	// written has the newest commit that is no add, for the tables with the same remainder of their ids.
	written [64]mvcc.Timestamp
}

func (s *writeSummary) writtenIn(table schema.TableID) *mvcc.Timestamp {
	return &s.written[int(table)%len(s.written)]
}

func (s *writeSummary) note(span lock.Span, commit mvcc.Timestamp) {
	if span.Add == nil {
		*s.writtenIn(span.Table) = max(*s.writtenIn(span.Table), commit)
		return
	}
	for a := range span.Add.All() {
		s.largestAmount = max(s.largestAmount, a.By)
	}
}

// clears reports whether a table has surely had only adds since a snapshot, and those leave room for some amounts.
func (s *writeSummary) clears(unseen []*lsmcache.Cache, table schema.TableID, own []mvcc.Amount, snapshot mvcc.Timestamp) bool {
	keys := uint64(1)
	for _, generation := range unseen {
		keys += uint64(generation.Len())
	}
	return *s.writtenIn(table) <= snapshot && !slices.ContainsFunc(own, func(a mvcc.Amount) bool { return s.largestAmount > a.Room/keys })
}
