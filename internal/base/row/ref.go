package row

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Ref is a row that a point read has found. It is either encoded in Data, or still in the columns of its leaf, so that columns which are
// not read cost nothing. It never becomes invalid. Its zero value is no row.
type Ref struct {
	Data  []byte
	Batch *vector.Batch
	At    int
}

// Exists reports whether there is a row.
func (r Ref) Exists() bool { return r.Batch != nil || len(r.Data) > 0 }

// PrefetchStrings prefetches the strings of a row that is about to be read. It waits for their offsets, so a caller with several rows finds
// them all first.
func (r Ref) PrefetchStrings() {
	// The processor can wait for only a few cache misses at once.
	const mostColumns = 12
	for c := 0; r.Batch != nil && c < min(len(r.Batch.Columns), mostColumns); c++ {
		r.Batch.Columns[c].PrefetchText(r.At)
	}
}

// Value returns a column of a row of f.
func (r Ref) Value(f *Format, position int) value.Value {
	if r.Batch == nil {
		return f.Value(r.Data, position)
	}
	return r.Batch.Columns[position].Value(r.At)
}

// Encoded returns the row encoded in f, which must have all its columns, or nil if there is no row.
func (r Ref) Encoded(f *Format) []byte {
	switch {
	case r.Batch != nil:
		return f.At(nil, r.Batch.Columns[:min(len(r.Batch.Columns), len(f.Columns))], r.At)
	case len(r.Data) == 0:
		return nil
	default:
		return r.Data
	}
}

// Of converts a stored row to the view's schema. If the result is a batch, it may have more columns after those of the view.
func (v *View) Of(stored Ref) Ref {
	if stored.Batch != nil && v.prefix && len(stored.Batch.Columns) >= len(v.Columns) {
		return stored
	}
	return Ref{Data: v.FromStored(stored.Encoded(v.Stored))}
}
