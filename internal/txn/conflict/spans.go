package conflict

import (
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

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
