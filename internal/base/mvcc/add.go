package mvcc

import (
	"encoding/binary"
	"iter"

	"github.com/kivi-engine/kivi/internal/base/codec"
)

// Add is what one commit adds to the columns of a row. It travels in the place of a row, and starts as a row of schema version zero would:
//
//	u16 zero | for each column: uvarint place | u8 1 for a subtraction | uvarint amount | uvarint room
type Add []byte

const addHeadBytes = 2

// Amount is what an Add does to one column.
type Amount struct {
	// Place is the column's position in the stored schema.
	Place int
	// The column grows by By, or with Down it shrinks by that. Room is how much further it could go from the value that the transaction has
	// seen, after this amount.
	Down     bool
	By, Room uint64
}

// To returns n with the amount added.
func (a Amount) To(n int64) int64 {
	if a.Down {
		return n - int64(a.By)
	}
	return n + int64(a.By)
}

// IsAdd reports whether Row is an Add.
func (v *Version) IsAdd() bool { return len(v.Row) >= addHeadBytes && v.Row[0]|v.Row[1] == 0 }

// Append adds one more column. add may be empty.
func (add Add) Append(a Amount) Add {
	if len(add) == 0 {
		add = append(add, 0, 0)
	}
	var down byte
	if a.Down {
		down = 1
	}
	return binary.AppendUvarint(binary.AppendUvarint(append(binary.AppendUvarint(add, uint64(a.Place)), down), a.By), a.Room)
}

// All yields the amounts. It stops silently where add is malformed.
func (add Add) All() iter.Seq[Amount] {
	return func(yield func(Amount) bool) {
		for r := codec.NewReader(add[addHeadBytes:]); r.Len() > 0; {
			a := Amount{Place: int(uint16(r.Uvarint())), Down: r.Byte() != 0, By: r.Uvarint(), Room: r.Uvarint()}
			if r.Err() != nil || !yield(a) {
				return
			}
		}
	}
}
