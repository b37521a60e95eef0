package conflict

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Bounds has, for each of some tables, the smallest range that contains a set of keys.
type Bounds map[schema.TableID]key.Range

// Fence is a large transaction's claim to key ranges, for the moment of its commit.
type Fence struct {
	Txn      ID             `cbor:"1,keyasint"`
	Snapshot mvcc.Timestamp `cbor:"2,keyasint"`
	Bounds   Bounds         `cbor:"3,keyasint"`
	Locking  bool           `cbor:"4,keyasint,omitempty"`
}

// Fenced answers a Fence.
type Fenced struct {
	// Suspects is the keys in the bounds that others have claimed, locked or written since the snapshot. Writing one is a conflict.
	Suspects lock.Spans `cbor:"1,keyasint,omitempty"`
	Conflict *Conflict  `cbor:"2,keyasint,omitempty"`
	// Owners is the owned rows within the bounds. The transaction must take back those that it writes.
	Owners []OwnershipRecord `cbor:"3,keyasint,omitempty"`
}

// rangeCommit is a commit whose keys are known only by their bounds: a large commit or a range delete.
type rangeCommit struct {
	bounds Bounds
	commit mvcc.Timestamp
	// collapsed marks the one entry that stands for all the generations that did not fit in memory. It has their newest timestamp.
	collapsed bool
}

// blockedRanges returns the ranges in which a transaction can't write.
func (c *Manager) blockedRanges(txn ID, snapshot mvcc.Timestamp) (blocked []Bounds) {
	for other, bounds := range c.fences {
		if other != txn {
			blocked = append(blocked, bounds)
		}
	}
	for _, s := range c.rangeCommits {
		if s.commit > snapshot {
			blocked = append(blocked, s.bounds)
		}
	}
	return blocked
}

// Fence keeps other writers out of some ranges until the transaction commits or is released.
func (c *Manager) Fence(f Fence) (fenced Fenced) {
	if f.Snapshot < c.floor {
		return Fenced{Conflict: &Conflict{}}
	}
	unseen := c.unseen(f.Snapshot)
	for _, bounds := range c.blockedRanges(f.Txn, f.Snapshot) {
		for table, other := range bounds {
			if own, ok := f.Bounds[table]; ok && own.Overlaps(other) {
				return Fenced{Conflict: &Conflict{Table: table, Key: own.Intersect(other).From, ByRange: true}}
			}
		}
	}
	if fenced = c.lockedWithin(f); fenced.Conflict != nil {
		return fenced
	}
	c.fences[f.Txn] = f.Bounds
	suspect := func(name []byte) {
		table, k := splitName(name)
		if r, ok := f.Bounds[table]; ok && r.Contains(k) {
			fenced.Suspects = fenced.Suspects.Append(lock.KeySpan(table, k))
		}
	}
	for name, writer := range c.writers {
		if writer != f.Txn {
			suspect([]byte(name))
		}
	}
	for _, generation := range unseen {
		for v := range generation.Latest() {
			if c.lastUnretracted(generation, v) > f.Snapshot {
				suspect(v.Key)
			}
		}
	}
	return fenced
}

// lockedWithin returns the part of the answer to a fence that comes from locks and owned rows.
func (c *Manager) lockedWithin(f Fence) (fenced Fenced) {
	for table, keys := range f.Bounds {
		span := lock.RangeSpan(table, keys)
		for o := range c.locks.Conflicting(f.Txn, lock.Exclusive, span) {
			if o.Ranged {
				return Fenced{Conflict: &Conflict{Table: table, Key: o.Key, ByRange: true, Cause: Locked}}
			}
			fenced.Suspects = fenced.Suspects.Append(lock.KeySpan(table, o.Key))
		}
		// A Locking transaction has already taken over every row that it writes.
		if !f.Locking {
			fenced.Owners = c.owners.appendWithin(fenced.Owners, span)
		}
	}
	return fenced
}

// collapseOldest frees the oldest generation and keeps only its bounds. A long transaction can still commit if it writes outside them.
func (c *Manager) collapseOldest() {
	i := slices.IndexFunc(c.rangeCommits, func(s rangeCommit) bool { return s.collapsed })
	if i < 0 {
		i, c.rangeCommits = len(c.rangeCommits), append(c.rangeCommits, rangeCommit{bounds: Bounds{}, collapsed: true})
	}
	s := &c.rangeCommits[i]
	for v := range c.commits[0].Latest() {
		table, k := splitName(v.Key)
		r, known := s.bounds[table]
		if !known || bytes.Compare(k, r.From) < 0 {
			r.From = slices.Clone(k)
		}
		if !known || !r.EndsAfter(k) {
			r.To = key.Next(k)
		}
		s.bounds[table] = r
	}
	s.commit, c.commits[0] = max(s.commit, c.commits[0].Newest()), nil
	c.commits = c.commits[1:]
	c.forgetRetracted(s.commit)
}
