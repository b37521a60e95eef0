package row

import (
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// View converts rows between a logical schema, which users see, and the stored schema of its table.
type View struct {
	*Format
	Stored *Format
	// prefix says that the view's columns are the first stored ones, and same that they were all the stored ones at its version.
	prefix, same bool
}

// NewView returns the view of the logical schema t, which stored must hold.
func NewView(t *schema.Table, stored *Format) View {
	v := View{Format: NewFormat(t), Stored: stored, prefix: true}
	for i := range t.Columns {
		v.prefix = v.prefix && t.Columns[i].Place() == i
	}
	v.same = v.prefix && stored.ColumnsAt(t.Version) == len(t.Columns)
	return v
}

// Whole returns the view of every stored column.
func (f *Format) Whole() *View { return &View{Format: f, Stored: f, prefix: true, same: true} }

// FromStored converts a stored row to the view's schema. It may return its argument, as it does for an empty row.
func (v *View) FromStored(stored []byte) []byte {
	if len(stored) == 0 || v.same && versionOf(stored) == v.Version {
		return stored
	}
	row := v.Start(nil, len(stored))
	for i := range v.Columns {
		row = v.Set(row, i, v.Stored.Value(stored, v.Columns[i].Place()))
	}
	return row
}

// ToStored is the inverse of FromStored.
func (v *View) ToStored(row []byte) []byte {
	if len(row) == 0 || v.same {
		return row
	}
	var space [16]value.Value
	values := append(space[:0], make([]value.Value, len(v.Stored.Columns))...)
	for place := v.Stored.ColumnsAt(v.Version); place < len(values); place++ {
		values[place] = v.Stored.Columns[place].DefaultValue()
	}
	for i := range v.Columns {
		values[v.Columns[i].Place()] = v.Value(row, i)
	}
	stored := v.Stored.Start(nil, len(row))
	for i, x := range values {
		stored = v.Stored.Set(stored, i, x)
	}
	return stored
}

// Vectors picks the view's columns from stored ones, which may lack those that were added later.
func (v *View) Vectors(stored []vector.Vector, rows int) []vector.Vector {
	if v.prefix && len(stored) >= len(v.Columns) {
		return stored[:len(v.Columns):len(v.Columns)]
	}
	vectors := make([]vector.Vector, len(v.Columns))
	for i := range v.Columns {
		if c := &v.Columns[i]; c.Place() < len(stored) {
			vectors[i] = stored[c.Place()]
		} else {
			vectors[i] = v.Defaults(i, rows)
		}
	}
	return vectors
}

// StoredVectors is the inverse of Vectors.
func (v *View) StoredVectors(vectors []vector.Vector, rows int) []vector.Vector {
	if v.same {
		return vectors
	}
	stored := make([]vector.Vector, len(v.Stored.Columns))
	for i, c := range v.Stored.Columns {
		if position := v.Position(c.ID); position >= 0 {
			stored[i] = vectors[position]
		} else if i >= v.Stored.ColumnsAt(v.Version) {
			stored[i] = v.Stored.Defaults(i, rows)
		} else {
			stored[i] = vector.AllNull(c.Type, rows)
		}
	}
	return stored
}
