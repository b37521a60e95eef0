package conflict

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// Bounds has, for some tables, the least range that holds the keys of interest.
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
	// Suspects is the keys within the bounds that others have claimed or locked, or written since the
	// snapshot. The transaction may commit if it writes none of them, which only it can tell.
	Suspects mvcc.Writes `cbor:"1,keyasint,omitempty"`
	Conflict *Conflict   `cbor:"2,keyasint,omitempty"`
	// Owners is the rows within the bounds that nodes own. It must take back those that it writes.
	Owners []OwnershipRecord `cbor:"3,keyasint,omitempty"`
}

// span is commits that are known only by their bounds and their newest timestamp.
type span struct {
	bounds Bounds
	commit mvcc.Timestamp
	// blurred marks the one that stands for the generations that there was no memory for.
	blurred bool
}

// barred returns the ranges in which a transaction can't write.
func (c *Manager) barred(txn ID, snapshot mvcc.Timestamp) (barred []Bounds) {
	for other, bounds := range c.fences {
		if other != txn {
			barred = append(barred, bounds)
		}
	}
	for _, s := range c.spans {
		if s.commit > snapshot {
			barred = append(barred, s.bounds)
		}
	}
	return barred
}

// Fence keeps other writers out of some ranges until the transaction commits or is released.
func (c *Manager) Fence(f Fence) (fenced Fenced) {
	if f.Snapshot < c.floor {
		return Fenced{Conflict: &Conflict{}}
	}
	unseen := c.unseen(f.Snapshot)
	for _, bounds := range c.barred(f.Txn, f.Snapshot) {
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
			fenced.Suspects = fenced.Suspects.AppendWrite(table, k, nil)
		}
	}
	for name, writer := range c.writers {
		if writer != f.Txn {
			suspect([]byte(name))
		}
	}
	for _, generation := range unseen {
		for v := range generation.Latest() {
			if c.standing(generation, v) > f.Snapshot {
				suspect(v.Key)
			}
		}
	}
	return fenced
}

// lockedWithin answers a fence as far as locks and owners go.
func (c *Manager) lockedWithin(f Fence) (fenced Fenced) {
	for table, keys := range f.Bounds {
		w := Range(table, keys)
		for o := range c.locks.Against(f.Txn, lock.Exclusive, w) {
			if o.Ranged {
				return Fenced{Conflict: &Conflict{Table: table, Key: o.Key, ByRange: true, Cause: Locked}}
			}
			fenced.Suspects = fenced.Suspects.AppendWrite(table, o.Key, nil)
		}
		// A transaction with locks has had every row that it writes handed over.
		if !f.Locking {
			fenced.Owners = c.owners.appendWithin(fenced.Owners, w)
		}
	}
	return fenced
}

// blurOldest keeps only the bounds of the oldest generation, so that a long
// transaction can still commit unless it writes among those keys.
func (c *Manager) blurOldest() {
	i := slices.IndexFunc(c.spans, func(s span) bool { return s.blurred })
	if i < 0 {
		i, c.spans = len(c.spans), append(c.spans, span{bounds: Bounds{}, blurred: true})
	}
	s := &c.spans[i]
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
	c.forgetVoid(s.commit)
}
