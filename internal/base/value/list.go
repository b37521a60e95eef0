package value

import (
	"encoding/binary"
	"errors"
)

// In the Data of a List, each element is its kind and its scale, and then its Int, or the length of its Data and that Data.
const elementHeader = 2 + 8

var errBadList = errors.New("a list parameter is malformed")

// OfList returns a List that holds a copy of elements, none of which may be a List.
func OfList(elements []Value) Value {
	data := make([]byte, 0, len(elements)*elementHeader)
	for _, e := range elements {
		if data = append(data, byte(e.Kind), e.Scale); e.Kind.Variable() {
			data = append(binary.LittleEndian.AppendUint64(data, uint64(len(e.Data))), e.Data...)
		} else {
			data = binary.LittleEndian.AppendUint64(data, uint64(e.Int))
		}
	}
	return Value{Type: Type{Kind: List}, Data: data}
}

// Elements returns the values in a List, which may have come from the network. They share its memory, and each is NULL or of a
// column's type.
func (v Value) Elements() ([]Value, error) {
	if v.Kind != List {
		return nil, errBadList
	}
	var elements []Value
	for rest := v.Data; len(rest) > 0; {
		if len(rest) < elementHeader {
			return nil, errBadList
		}
		e, word := Value{Type: Type{Kind: Kind(rest[0]), Scale: rest[1]}}, binary.LittleEndian.Uint64(rest[2:])
		switch rest = rest[elementHeader:]; {
		case !e.IsNull() && !e.Kind.Valid(), e.Scale > DecimalDigits, e.Scale > 0 && e.Kind != Decimal,
			e.Kind == Bool && word > 1, e.Kind == Date && !ValidDate(int64(word)), e.Kind.Variable() && word > uint64(len(rest)):
			return nil, errBadList
		case e.Kind.Variable():
			e.Data, rest = rest[:word:word], rest[word:]
		case !e.IsNull():
			e.Int = int64(word)
		}
		elements = append(elements, e)
	}
	return elements, nil
}
