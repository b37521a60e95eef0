package conflict

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
	"github.com/kivi-engine/kivi/lsmcache"
)

// namesOf is nameOf for a range.
func namesOf(table schema.TableID, keys key.Range) key.Range {
	prefix := slices.Clip(binary.BigEndian.AppendUint32(nil, uint32(table)))
	if len(keys.To) == 0 {
		return key.Range{From: append(prefix, keys.From...), To: key.PrefixEnd(prefix)}
	}
	return key.Range{From: append(prefix, keys.From...), To: append(prefix, keys.To...)}
}

// versions yields, for each key of a span, its last commit in a generation up to a timestamp.
func (c *Manager) versions(generation *lsmcache.Cache, span lock.Span, through mvcc.Timestamp) iter.Seq[mvcc.Version] {
	const step = 256
	return func(yield func(mvcc.Version) bool) {
		for names := namesOf(span.Table, span.Keys()); ; names.From = key.Next(c.found[step-1].Key) {
			c.found = generation.Collect(c.found[:0], names, false, through, step)
			for _, v := range c.found {
				if !yield(v) {
					return
				}
			}
			if len(c.found) < step {
				return
			}
		}
	}
}

// written returns a key of a span and a commit of it in (after, through] that has not been retracted. The commit is zero if there is none.
func (c *Manager) written(unseen []*lsmcache.Cache, span lock.Span, after, through mvcc.Timestamp) (k []byte, commit mvcc.Timestamp) {
	for _, generation := range unseen {
		if span.Range == nil {
			last, _ := generation.Get(c.nameOf(span.Table, span.Key), through)
			if commit := c.lastUnretracted(generation, last); commit > after {
				return span.Key, commit
			}
			continue
		}
		for v := range c.versions(generation, span, through) {
			if commit := c.lastUnretracted(generation, v); commit > after {
				_, k := splitName(v.Key)
				return k, commit
			}
		}
	}
	return nil, 0
}

// blame returns the conflict with a commit that written has found, and counts it in case that commit is retracted.
func (c *Manager) blame(commit mvcc.Timestamp, table schema.TableID, k []byte) *Conflict {
	if commit == 0 {
		return nil
	}
	c.blamed[commit]++
	return &Conflict{Table: table, Key: k}
}

// conflictInRanges returns a conflict if a span overlaps any of some bounds.
func conflictInRanges(blocked []Bounds, span lock.Span) *Conflict {
	for _, bounds := range blocked {
		switch r, ok := bounds[span.Table]; {
		case !ok:
		case span.Range == nil && r.Contains(span.Key):
			return &Conflict{Table: span.Table, Key: span.Key, ByRange: true}
		case span.Range != nil && r.Overlaps(*span.Range):
			return &Conflict{Table: span.Table, Key: r.Intersect(*span.Range).From, ByRange: true}
		}
	}
	return nil
}

// claimed returns a conflict if another transaction has claimed a key of a span.
func (c *Manager) claimed(txn ID, span lock.Span) *Conflict {
	if span.Range == nil {
		if writer, claimed := c.writers[string(c.nameOf(span.Table, span.Key))]; claimed && writer != txn {
			return &Conflict{Table: span.Table, Key: span.Key}
		}
		return nil
	}
	names := namesOf(span.Table, *span.Range)
	for name, writer := range c.writers {
		if writer != txn && names.Contains([]byte(name)) {
			_, k := splitName([]byte(name))
			return &Conflict{Table: span.Table, Key: k}
		}
	}
	return nil
}
