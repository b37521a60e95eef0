package conflict

import (
	"cmp"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Reads are validated as in "Centiman: Elastic, High Performance Optimistic Concurrency Control by Watermarking" by
// Ding, Kot, Demers and Gehrke. The serial order is that of the timestamps, and a transaction's snapshot is its watermark.
// A manager does not wait to hear of commits in that order. It keeps the reads that it has passed instead, and
// sends a writer that comes too late back for a new timestamp.

// stamp is the reads of a commit that has passed. It is needed until every earlier timestamp is decided.
type stamp struct {
	commit mvcc.Timestamp
	reads  mvcc.Writes
	// sorted is made when a writer first comes late.
	sorted footprint
}

// Tally counts the commits and claims that a manager has refused.
type Tally struct {
	Refused int64
	// Spurious is those among them that lost to a commit which was itself refused elsewhere.
	Spurious int64
	// Undecided is those that lost to a commit which may yet be. The rest can only grow.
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
	unseen, barred := c.unseen(claim.Snapshot), c.barred(claim.Txn, claim.Snapshot)
	for w := range claim.Reads.All() {
		conflict := among(barred, w)
		if conflict == nil {
			k, commit := c.written(unseen, w, claim.Snapshot, claim.Commit-1)
			conflict = c.blame(commit, w.Table, k)
		}
		if conflict != nil {
			conflict.Cause = Overwritten
			return conflict
		}
	}
	return nil
}

// stampsAbove returns the place of the first stamp that is later than a timestamp.
func (c *Manager) stampsAbove(commit mvcc.Timestamp) int {
	i, _ := slices.BinarySearchFunc(c.stamps, commit+1, func(s stamp, t mvcc.Timestamp) int { return cmp.Compare(s.commit, t) })
	return i
}

// late returns a key of a commit that a later one has read, and has passed with.
func (c *Manager) late(claim Claim) *Conflict {
	for i := c.stampsAbove(claim.Commit); i < len(c.stamps); i++ {
		s := &c.stamps[i]
		if s.sorted == nil {
			s.sorted = footprintOf(s.reads)
		}
		for w := range claim.Keys.All() {
			if s.sorted.meets(w) {
				return &Conflict{Table: w.Table, Key: w.Key, Cause: Late}
			}
		}
	}
	return nil
}

// Stamp guards the reads of a commit that has passed from the earlier commits that are still to come.
func (c *Manager) Stamp(claim Claim) {
	if len(claim.Reads) > 0 {
		c.stamps = slices.Insert(c.stamps, c.stampsAbove(claim.Commit), stamp{commit: claim.Commit, reads: claim.Reads})
	}
}

// Decided drops the stamps that guard nothing any more, given a timestamp up to which all commits have been checked.
func (c *Manager) Decided(through mvcc.Timestamp) {
	c.stamps = slices.Delete(c.stamps, 0, c.stampsAbove(through))
}
