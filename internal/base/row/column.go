package row

import (
	"encoding/binary"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Defaults returns column i for some rows that lack it.
func (f *Format) Defaults(i, rows int) vector.Vector {
	return vector.Repeat(f.Columns[i].Type, f.Columns[i].DefaultValue(), rows)
}

// AppendColumn appends column i of some rows to a plain vector that is not shared yet.
func (f *Format) AppendColumn(v *vector.Vector, rows [][]byte, i int) {
	v.Reserve(len(rows))
	for len(rows) > 0 {
		// Most rows are of this version and not NULL in the column, and are copied in a tight loop.
		usual := 0
		for usual < len(rows) && versionOf(rows[usual]) == f.Version && rows[usual][versionBytes+i/8]&(1<<(i%8)) == 0 {
			usual++
		}
		if usual == 0 {
			v.Append(f.Value(rows[0], i))
		} else {
			f.appendSlots(v, rows[:usual], &f.slots[i])
		}
		rows = rows[max(usual, 1):]
	}
}

func (f *Format) appendSlots(v *vector.Vector, rows [][]byte, s *slot) {
	if s.Kind.Variable() {
		size := 0
		for _, row := range rows {
			size += len(s.text(row, f.fixed))
		}
		v.Data = slices.Grow(v.Data, size)
		for _, row := range rows {
			v.AppendBytes(s.text(row, f.fixed))
		}
		return
	}
	numbers, offset := v.Extend(len(rows)), s.offset
	switch s.Kind {
	case value.Bool:
		for n, row := range rows {
			numbers[n] = int64(row[offset] & 1)
		}
	case value.Date:
		for n, row := range rows {
			numbers[n] = int64(int32(binary.LittleEndian.Uint32(row[offset:])))
		}
	default:
		for n, row := range rows {
			numbers[n] = int64(binary.LittleEndian.Uint64(row[offset:]))
		}
	}
}

// text returns the slot's string without copying it. fixed is the length of the row without its string data.
func (s *slot) text(row []byte, fixed int) []byte {
	start, end := uint32(fixed), binary.LittleEndian.Uint32(row[s.offset:])
	if s.previous != 0 {
		start = binary.LittleEndian.Uint32(row[s.previous:])
	}
	return row[start:end:end]
}
