package index

import (
	"github.com/kivi-engine/kivi/internal/base/key"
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
