package index

import (
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Part is a column of a table as part of a key.
type Part struct {
	Position int
	Nullable bool
}

// PartsOf returns the columns of an index.
func PartsOf(table *schema.Table, x schema.Index) []Part {
	parts := make([]Part, len(x.Columns))
	for i, id := range x.Columns {
		position := table.Position(id)
		parts[i] = Part{position, table.Nullable(position)}
	}
	return parts
}

// Append appends a value of the part to a key. It may be NULL, of type t, if the part is nullable.
func (p Part) Append(dst []byte, t value.Type, v value.Value) []byte {
	if p.Nullable {
		dst = key.Append(dst, value.OfBool(v.IsNull()))
	}
	if v.IsNull() {
		v = value.Value{Type: t}
	}
	return key.Append(dst, v)
}

// Present appends the prefix that all values of the part share, except NULL.
func (p Part) Present(dst []byte) []byte {
	if p.Nullable {
		return key.Append(dst, value.OfBool(false))
	}
	return dst
}
