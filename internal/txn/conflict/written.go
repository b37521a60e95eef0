package conflict

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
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

// versions yields, for the key or each key of the range, its last commit in a generation up to a timestamp.
func (c *Manager) versions(generation *lsmcache.Cache, w mvcc.Write, through mvcc.Timestamp) iter.Seq[mvcc.Version] {
	const step = 256
	return func(yield func(mvcc.Version) bool) {
		for names := namesOf(w.Table, KeysOf(w)); ; names.From = key.Next(c.found[step-1].Key) {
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

// written returns a standing commit of a key, or of a key of a range, above after and up to through. It is zero if there is none.
func (c *Manager) written(unseen []*lsmcache.Cache, w mvcc.Write, after, through mvcc.Timestamp) (k []byte, commit mvcc.Timestamp) {
	for _, generation := range unseen {
		if w.Range == nil {
			last, _ := generation.Get(c.nameOf(w.Table, w.Key), through)
			if commit := c.standing(generation, last); commit > after {
				return w.Key, commit
			}
			continue
		}
		for v := range c.versions(generation, w, through) {
			if commit := c.standing(generation, v); commit > after {
				_, k := splitName(v.Key)
				return k, commit
			}
		}
	}
	return nil, 0
}

// blame returns the conflict with what written has found, and remembers it in case that commit is retracted.
func (c *Manager) blame(commit mvcc.Timestamp, table schema.TableID, k []byte) *Conflict {
	if commit == 0 {
		return nil
	}
	c.blamed[commit]++
	return &Conflict{Table: table, Key: k}
}

// among returns the conflict of a key or a range with some bounds.
func among(barred []Bounds, w mvcc.Write) *Conflict {
	for _, bounds := range barred {
		switch r, ok := bounds[w.Table]; {
		case !ok:
		case w.Range == nil && r.Contains(w.Key):
			return &Conflict{Table: w.Table, Key: w.Key, ByRange: true}
		case w.Range != nil && r.Overlaps(*w.Range):
			return &Conflict{Table: w.Table, Key: r.Intersect(*w.Range).From, ByRange: true}
		}
	}
	return nil
}

// claimed returns the conflict of a key or a range with the claim of another transaction.
func (c *Manager) claimed(txn ID, w mvcc.Write) *Conflict {
	if w.Range == nil {
		if writer, claimed := c.writers[string(c.nameOf(w.Table, w.Key))]; claimed && writer != txn {
			return &Conflict{Table: w.Table, Key: w.Key}
		}
		return nil
	}
	names := namesOf(w.Table, *w.Range)
	for name, writer := range c.writers {
		if writer != txn && names.Contains([]byte(name)) {
			_, k := splitName([]byte(name))
			return &Conflict{Table: w.Table, Key: k}
		}
	}
	return nil
}
