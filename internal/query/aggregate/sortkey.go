package aggregate

import (
	"encoding/binary"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// ordering turns the ORDER BY of a call into byte strings that sort as the rows should.
type ordering []Order

// describe adds the terms to a state, as its last arguments.
func (o ordering) describe(st state) state {
	for _, term := range o {
		st.kind, st.args = st.kind+","+term.direction(), append(st.args, term.Expr)
	}
	return st
}

// appendKey appends the key of a row. args ends with a vector for each term.
func (o ordering) appendKey(key []byte, args []*vector.Vector, row int) []byte {
	const nullFirst, notNull, nullLast = 0, 1, 2
	for i, v := range args[len(args)-len(o):] {
		switch null := v.IsNull(row); {
		case null && o[i].NullsFirst:
			key = append(key, nullFirst)
		case null:
			key = append(key, nullLast)
		default:
			key = appendSortable(append(key, notNull), v, row, o[i].Descending)
		}
	}
	return key
}

func appendSortable(key []byte, v *vector.Vector, row int, descending bool) []byte {
	flip := -kernel.Bit(descending)
	if !v.Type.Kind.Variable() {
		return binary.BigEndian.AppendUint64(key, v.Digest(row)^1<<63^flip)
	}
	// A zero is escaped, so that the two at the end sort before any longer string.
	for _, b := range v.Bytes(row) {
		if key = append(key, b^byte(flip)); b == 0 {
			key = append(key, 0xFF^byte(flip))
		}
	}
	return append(key, byte(flip), byte(flip))
}
