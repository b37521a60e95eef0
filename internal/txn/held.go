package txn

import (
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
)

// mostLocks is the locks of one mode in one table beyond which a transaction locks all of the table.
const mostLocks = 4096

// lockSet is what a Locking transaction knows of its own locks.
type lockSet struct {
	keys   map[lock.Name]*heldKey
	tables map[schema.TableID]*heldTable
	// holding says that it has a lock somewhere.
	holding bool
	// last is at or above the commits of all that it has locked.
	last      mvcc.Timestamp
	contested contested
}

type heldKey struct {
	mode lock.Mode
	// here says that the lock is in this node's own rows, and row is the newest version if that came with the lock.
	here bool
	row  *ownership.Row
	// yielded is the holder of a deed whose owner has let go.
	yielded conflict.ID
	// found says that the transaction has read a row under the key.
	found, written bool
}

type heldTable struct {
	ranges lock.Ranges
	counts [lock.Exclusive + 1]int
}

func (s *lockSet) table(id schema.TableID) *heldTable {
	t := s.tables[id]
	if t == nil {
		t = new(heldTable)
		s.tables[id] = t
	}
	return t
}

func (s *lockSet) key(table schema.TableID, k []byte) *heldKey {
	return s.keys[lock.Name{Table: table, Key: string(k)}]
}

// request counts some keys and ranges towards escalation, and returns what must be asked for to have them locked.
func (s *lockSet) request(mode lock.Mode, set lock.Spans) (missing lock.Spans) {
	var escalated []schema.TableID
	for span := range set.All() {
		t := s.table(span.Table)
		if held := s.key(span.Table, span.Key); span.Range == nil && held != nil && held.mode >= mode || t.ranges.Cover(mode, span) {
			continue
		}
		if t.counts[mode]++; t.counts[mode] <= mostLocks {
			missing = missing.Append(span)
		} else if !slices.Contains(escalated, span.Table) {
			escalated, missing = append(escalated, span.Table), missing.Append(lock.RangeSpan(span.Table, key.Range{}))
		}
	}
	return missing
}

// add notes a lock, and returns it unless it is on a range.
func (s *lockSet) add(mode lock.Mode, span lock.Span) *heldKey {
	if span.Range != nil {
		s.table(span.Table).ranges.Add(mode, *span.Range)
		return nil
	}
	held := s.key(span.Table, span.Key)
	if held == nil {
		held = new(heldKey)
		s.keys[span.Name()] = held
	}
	held.mode, held.here = mode, false
	return held
}

// reads returns all that is locked and not written.
func (s *lockSet) reads() (set lock.Spans) {
	for name, held := range s.keys {
		if !held.written {
			set = set.Append(name.Span())
		}
	}
	for id, t := range s.tables {
		for _, keys := range t.ranges.All {
			set = set.Append(lock.RangeSpan(id, keys))
		}
	}
	return set
}

// contested is the locks that the earlier tries of a transaction have died of. The next one
// takes them first, while it may still wait for anybody, and spares itself the upgrades.
type contested struct {
	mode lock.Mode
	keys lock.Spans
}

// retries keeps that between the tries.
type retries struct {
	mu    sync.Mutex
	byAge map[backend.Age]contested
}

const (
	contestedBytes = 512
	// mostRetries bounds what is kept for transactions that never come back.
	mostRetries = 4096
)

func (r *retries) put(age backend.Age, c contested) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byAge == nil || len(r.byAge) >= mostRetries {
		r.byAge = map[backend.Age]contested{}
	}
	r.byAge[age] = c
}

func (r *retries) take(age backend.Age) contested {
	r.mu.Lock()
	defer r.mu.Unlock()
	defer delete(r.byAge, age)
	return r.byAge[age]
}
