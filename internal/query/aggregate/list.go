package aggregate

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

const (
	// chunkBytes is about the most of a list that one row of a partial result holds.
	chunkBytes = 64 << 10
	// mostListBytes keeps the offsets within a list, and the strings made from it, well within 32 bits.
	mostListBytes = 1 << 30
	headerBytes   = 8
)

var errLongList = fmt.Errorf("%w: the strings of one group take more than %d MiB", errs.ErrTooLarge, mostListBytes>>20)

// lists is the accumulator of the aggregates that need all the values of a group. Its arguments are the value and the terms of an order.
// Its state is the list, in as many rows as it takes. A list of numbers is their ranks, as int64s. Any other is a series of records:
//
//	u32 length of the key | u32 length of the value | sort key | value
type lists struct {
	of        value.Type
	order     ordering
	groups    [][]byte
	dataBytes int
}

func listState(kind string, arg *expr.Expr, order ordering, unpacking *unpacking) []state {
	st := state{kind: kind, args: []*expr.Expr{arg}, columns: []value.Type{bytesType}, unpacking: unpacking}
	st.start = func(setting) accumulator { return &lists{of: arg.Type, order: order} }
	return []state{order.describe(st)}
}

func (l *lists) grow(end int) { l.groups = extend(l.groups, end) }

func (l *lists) size() int {
	if l.of.Kind.Variable() {
		return 24*len(l.groups) + 2*l.dataBytes // Records are sorted by way of their offsets, and then copied.
	}
	return 24*len(l.groups) + l.dataBytes
}

func (l *lists) textBytes(id int) int { return len(l.groups[id]) }

func (l *lists) set(id groupID, list []byte) {
	l.dataBytes += cap(list) - cap(l.groups[id])
	l.groups[id] = list
}

func (l *lists) appendRecord(id groupID, args []*vector.Vector, row int) error {
	start, data := len(l.groups[id]), args[0].Bytes(row)
	list := l.order.appendKey(append(l.groups[id], make([]byte, headerBytes)...), args, row)
	binary.LittleEndian.PutUint64(list[start:], uint64(len(list)-start-headerBytes)|uint64(len(data))<<32)
	l.set(id, append(list, data...))
	return l.checkLength(id)
}

func (l *lists) checkLength(id groupID) error {
	if l.of.Kind.Variable() && len(l.groups[id]) > mostListBytes {
		return errLongList
	}
	return nil
}

// record returns the parts of the record at an offset, and the offset of the next.
func record(list []byte, at uint32) (key, data []byte, next uint32) {
	middle := at + headerBytes + binary.LittleEndian.Uint32(list[at:])
	next = middle + binary.LittleEndian.Uint32(list[at+4:])
	return list[at+headerBytes : middle], list[middle:next], next
}

// records returns the offset of each record.
func records(list []byte) (offsets []uint32) {
	for at := uint32(0); int(at) < len(list); _, _, at = record(list, at) {
		offsets = append(offsets, at)
	}
	return offsets
}

func (l *lists) add(f *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error {
	if l.of.Kind.Variable() {
		for row := range rows.mask.All() {
			if err := l.appendRecord(id, args, row); err != nil {
				return err
			}
		}
		return nil
	}
	ranks, list := f.Ranks(args[0]), slices.Grow(l.groups[id], 8*int(rows.count))
	for row := range rows.mask.All() {
		list = binary.LittleEndian.AppendUint64(list, uint64(ranks[row]))
	}
	l.set(id, list)
	return nil
}

func (l *lists) scatter(f *expr.Frame, ids []groupID, args []*vector.Vector) (err error) {
	var ranks []int64
	if !l.of.Kind.Variable() {
		ranks = f.Ranks(args[0])
	}
	for row, id := range withoutNulls(f, ids, args[0]) {
		switch {
		case id == noGroup || err != nil:
		case ranks != nil:
			l.set(id, binary.LittleEndian.AppendUint64(l.groups[id], uint64(ranks[row])))
		default:
			err = l.appendRecord(id, args, row)
		}
	}
	return err
}

func (l *lists) merge(_ *expr.Frame, ids []groupID, states []*vector.Vector) (err error) {
	for row, id := range ids {
		if id != noGroup && err == nil {
			l.set(id, append(l.groups[id], states[0].Bytes(row)...))
			err = l.checkLength(id)
		}
	}
	return err
}

func (l *lists) export(from, to int) []vector.Vector {
	return bestValues(bytesType, from, to, func(id int) value.Value {
		if len(l.groups[id]) > chunkBytes {
			return value.Value{}
		}
		return value.Value{Type: bytesType, Data: l.groups[id]}
	})
}

// spread cuts the long lists into chunks of whole values.
func (l *lists) spread() extraRows {
	var owners []int
	var chunks [][]byte
	for id, list := range l.groups {
		for long := len(list) > chunkBytes; long && len(list) > 0; {
			end := min(len(list), chunkBytes)
			if l.of.Kind.Variable() {
				at := uint32(0)
				for int(at) < end {
					_, _, at = record(list, at)
				}
				end = int(at)
			}
			owners, chunks, list = append(owners, id), append(chunks, list[:end]), list[end:]
		}
	}
	return extraRows{
		count:     len(chunks),
		owner:     func(row int) int { return owners[row] },
		textBytes: func(row int) int { return len(chunks[row]) },
		columns: func(from, to int) []vector.Vector {
			return bestValues(bytesType, from, to, func(row int) value.Value { return value.Value{Type: bytesType, Data: chunks[row]} })
		},
	}
}
