package row

import "github.com/kivi-engine/kivi/internal/base/vector"

// Ref is a row that a point read has found: encoded, or still in the columns of its leaf, so
// that nobody pays for those that are not read. It stays valid for good. Its zero value is no row.
type Ref struct {
	Data  []byte
	Batch *vector.Batch
	At    int
}

// Exists reports whether there is a row.
func (r Ref) Exists() bool { return r.Batch != nil || len(r.Data) > 0 }

// Encoded returns the row in a format that has its columns, or nil.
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

// Of returns a stored row as the view has it. A batch may have further columns after those.
func (v *View) Of(stored Ref) Ref {
	if stored.Batch != nil && v.prefix && len(stored.Batch.Columns) >= len(v.Columns) {
		return stored
	}
	return Ref{Data: v.FromStored(stored.Encoded(v.Stored))}
}
