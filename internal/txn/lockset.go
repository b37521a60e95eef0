package txn

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
)

// mostLocks is the number of locks of one mode in one table beyond which a transaction escalates to a lock on the whole table.
const mostLocks = 4096

// keysPerRange is the number of keys that count as one lock in a transaction that waits, whose callers expect no escalation.
const keysPerRange = 32

// lockSet is what a Locking transaction knows of its own locks.
type lockSet struct {
	keys   map[lock.Name]*heldKey
	tables map[schema.TableID]*heldTable
	// holding says that at least one lock has been granted.
	holding bool
	// lastCommit is at or above the last commit of everything that is locked.
	lastCommit mvcc.Timestamp
	contested  contested
	// keysPerCount is the number of keys that count as one lock.
	keysPerCount int
}

type heldKey struct {
	mode lock.Mode
	// owned says that the lock is among this node's owned rows. row is the newest version, if that came with the lock.
	owned bool
	row   *ownership.Row
	// yielded identifies the ownership record whose owner has already given the row up.
	yielded conflict.ID
	// found says that the transaction has read a row under the key.
	found, written bool
}

type heldTable struct {
	ranges lock.Ranges
	counts [lock.Exclusive + 1]int
}

func newLockSet() *lockSet {
	return &lockSet{keys: map[lock.Name]*heldKey{}, tables: map[schema.TableID]*heldTable{}, keysPerCount: 1}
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

// missing counts some spans towards escalation, and returns what must be asked for to have them locked.
func (s *lockSet) missing(mode lock.Mode, spans lock.Spans) (missing lock.Spans) {
	var escalated []schema.TableID
	for span := range spans.All() {
		t := s.table(span.Table)
		if held := s.key(span.Table, span.Key); span.Range == nil && held != nil && held.mode >= mode || t.ranges.Cover(mode, span) {
			continue
		}
		if t.counts[mode] += s.weight(span); t.counts[mode] <= mostLocks*s.keysPerCount {
			missing = missing.Append(span)
		} else if !slices.Contains(escalated, span.Table) {
			escalated, missing = append(escalated, span.Table), missing.Append(lock.RangeSpan(span.Table, key.Range{}))
		}
	}
	return missing
}

func (s *lockSet) weight(span lock.Span) int {
	if span.Range != nil {
		return s.keysPerCount
	}
	return 1
}

// uncount undoes missing, for spans that will be asked for again.
func (s *lockSet) uncount(mode lock.Mode, spans lock.Spans) {
	for span := range spans.All() {
		s.table(span.Table).counts[mode] -= s.weight(span)
	}
}

// add records a lock, and returns its entry, or nil for a range lock.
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
	held.mode, held.owned = mode, false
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

// contested is the locks that aborted earlier tries. The next try takes them first, while it may wait for anybody, and so needs no
// upgrades.
type contested struct {
	mode  lock.Mode
	spans lock.Spans
}

// contestedBytes bounds the spans of a contested.
const contestedBytes = 512
