package index

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// AppendOrderAt appends the values of Order for a row of a batch of entries. They differ from the entry's key only if it is exclusive.
func (x *Index) AppendOrderAt(dst []byte, entries *vector.Batch, at int) []byte {
	for i, s := range x.sources {
		if s.role != tieBreak {
			dst = key.Append(dst, entries.Columns[i].Value(at))
		}
	}
	return dst
}

// ExclusiveKey returns the key of the entry of a unique index that has some values, which are encoded and include no NULL.
func (x *Index) ExclusiveKey(values []byte) []byte {
	k := slices.Clip(values)
	for i, s := range x.sources {
		if s.role == tieBreak {
			k = key.Append(k, value.Value{Type: x.Entries.Columns[i].Type})
		}
	}
	return k
}
