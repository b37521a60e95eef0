package conflict

import (
	"cmp"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Reads are validated as in "Centiman: Elastic, High Performance Optimistic Concurrency Control by Watermarking" by Ding, Kot, Demers and
// Gehrke. The serial order is that of the commit timestamps, and a transaction's snapshot is its validation watermark. Commits may arrive
// out of order, so a manager keeps the reads that it has validated, and makes an earlier writer of them take a new timestamp.

// validatedReads is the read set of a commit that has passed. It is kept until every earlier timestamp is decided.
type validatedReads struct {
	commit mvcc.Timestamp
	reads  lock.Spans
	// sorted is built when an earlier writer first arrives.
	sorted spanIndex
}

// Tally counts the commits and claims that a manager has refused.
type Tally struct {
	Refused int64
	// Spurious counts the refusals caused by a commit that was itself refused elsewhere.
	Spurious int64
	// Undecided counts the refusals caused by a commit that may still be retracted. Only this count can fall.
	Undecided int64
}

// Tally returns the counts so far.
func (c *Manager) Tally() Tally {
	tally := c.tally
	for _, refusals := range c.blamed {
		tally.Undecided += refusals
	}
	return tally
}

// validate returns a key that a transaction has read, and that has been written between its snapshot and its timestamp.
func (c *Manager) validate(claim Claim) *Conflict {
	if len(claim.Reads) == 0 {
		return nil
	}
	unseen, blocked := c.unseen(claim.Snapshot), c.blockedRanges(claim.Txn, claim.Snapshot)
	for span := range claim.Reads.All() {
		conflict := conflictInRanges(blocked, span)
		if conflict == nil {
			k, commit := c.written(unseen, span, claim.Snapshot, claim.Commit-1)
			conflict = c.blame(commit, span.Table, k)
		}
		if conflict != nil {
			conflict.Cause = Overwritten
			return conflict
		}
	}
	return nil
}

// validatedAbove returns the position of the first validated read set whose commit is later than a timestamp.
func (c *Manager) validatedAbove(commit mvcc.Timestamp) int {
	i, _ := slices.BinarySearchFunc(c.validated, commit+1, func(s validatedReads, t mvcc.Timestamp) int { return cmp.Compare(s.commit, t) })
	return i
}

// checkLate returns a conflict if a commit writes a key that a later commit has read and already passed with.
func (c *Manager) checkLate(claim Claim) *Conflict {
	for i := c.validatedAbove(claim.Commit); i < len(c.validated); i++ {
		s := &c.validated[i]
		if s.sorted == nil {
			s.sorted = indexSpans(s.reads)
		}
		for span := range claim.Keys.All() {
			if s.sorted.meets(span) {
				return &Conflict{Table: span.Table, Key: span.Key, Cause: Late}
			}
		}
	}
	return nil
}

// GuardReads protects the reads of a commit that has passed from earlier commits that have yet to arrive.
func (c *Manager) GuardReads(claim Claim) {
	c.validated = slices.Insert(c.validated, c.validatedAbove(claim.Commit), validatedReads{commit: claim.Commit, reads: claim.Reads})
}

// DropGuards undoes GuardReads for the commits through a timestamp, up to which every commit has been checked.
func (c *Manager) DropGuards(through mvcc.Timestamp) {
	c.validated = slices.Delete(c.validated, 0, c.validatedAbove(through))
}

// spanIndex is a set of spans in a form that can be searched.
type spanIndex map[schema.TableID]key.Ranges

func indexSpans(set lock.Spans) spanIndex {
	f := spanIndex{}
	for span := range set.All() {
		f[span.Table] = append(f[span.Table], span.Keys())
	}
	for table, keys := range f {
		f[table] = key.Union(keys)
	}
	return f
}

func (f spanIndex) meets(span lock.Span) bool {
	if span.Range != nil {
		return len(f[span.Table].Meeting(*span.Range)) > 0
	}
	return f[span.Table].Contains(span.Key)
}

func (f spanIndex) encode() (set lock.Spans) {
	for _, table := range slices.Sorted(maps.Keys(f)) {
		for _, keys := range f[table] {
			set = set.Append(lock.RangeSpan(table, keys))
		}
	}
	return set
}

// coarsen joins neighbouring ranges in the table that has the most, and reports whether there were any to join.
func (f spanIndex) coarsen() bool {
	var table schema.TableID
	for _, id := range slices.Sorted(maps.Keys(f)) {
		if len(f[id]) > len(f[table]) {
			table = id
		}
	}
	if len(f[table]) < 2 {
		return false
	}
	var joined key.Ranges
	for pair := range slices.Chunk(f[table], 2) {
		joined = append(joined, pair.Hull())
	}
	f[table] = joined
	return true
}

// Fold returns a superset of some spans whose encoding fits in bytes, by joining neighbours. It keeps at least one range for each table.
func Fold(set lock.Spans, bytes int) lock.Spans {
	f := indexSpans(set)
	folded := f.encode()
	for len(folded) > bytes && f.coarsen() {
		folded = f.encode()
	}
	return folded
}
