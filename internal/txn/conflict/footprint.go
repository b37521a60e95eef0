package conflict

import (
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// A set of keys and ranges travels as mvcc.Writes without rows, in which an erasure stands for a range.

// Range returns the item of such a set that stands for some keys.
func Range(table schema.TableID, keys key.Range) mvcc.Write {
	if keys.Single() {
		return Key(table, keys.From)
	}
	return mvcc.DeleteRange(table, mvcc.RangeTombstone{Keys: keys})
}

// Key returns the item that stands for one key.
func Key(table schema.TableID, k []byte) mvcc.Write {
	return mvcc.Write{Table: table, Version: mvcc.Version{Key: k}}
}

// KeysOf is the inverse of Range and of Key.
func KeysOf(w mvcc.Write) key.Range {
	if w.Range != nil {
		return *w.Range
	}
	return key.Only(w.Key)
}

// footprint is such a set in a form that can be searched.
type footprint map[schema.TableID]key.Ranges

func footprintOf(set mvcc.Writes) footprint {
	f := footprint{}
	for w := range set.All() {
		f[w.Table] = append(f[w.Table], KeysOf(w))
	}
	for table, keys := range f {
		f[table] = key.Union(keys)
	}
	return f
}

func (f footprint) meets(w mvcc.Write) bool {
	if w.Range != nil {
		return len(f[w.Table].Meeting(*w.Range)) > 0
	}
	return f[w.Table].Contains(w.Key)
}

func (f footprint) encode() (set mvcc.Writes) {
	for _, table := range slices.Sorted(maps.Keys(f)) {
		for _, keys := range f[table] {
			set = set.Append(Range(table, keys))
		}
	}
	return set
}

// coarsen joins neighbours in the table that has the most ranges, and reports whether there were any.
func (f footprint) coarsen() bool {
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

// Fold returns a set that has all the keys of another, and as few more as it takes to fit in so many bytes.
// It never goes below one range for each table.
func Fold(set mvcc.Writes, bytes int) mvcc.Writes {
	f := footprintOf(set)
	folded := f.encode()
	for len(folded) > bytes && f.coarsen() {
		folded = f.encode()
	}
	return folded
}
