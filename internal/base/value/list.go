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
		case e.Kind.Variable() && word > uint64(len(rest)):
			return nil, errBadList
		case e.Kind.Variable():
			e.Data, rest = rest[:word:word], rest[word:]
		case !e.IsNull():
			e.Int = int64(word)
		}
		if !e.Valid() {
			return nil, errBadList
		}
		elements = append(elements, e)
	}
	return elements, nil
}

// Valid reports whether v, which may have come from the network, is NULL or within the range of a column's type.
func (v Value) Valid() bool {
	switch {
	case v.Kind == Decimal:
		return v.Scale <= DecimalDigits && -MaxDecimal <= v.Int && v.Int <= MaxDecimal
	case v.Scale != 0:
		return false
	case v.Kind == Bool:
		return v.Int == 0 || v.Int == 1
	case v.Kind == Date:
		return ValidDate(v.Int)
	default:
		return v.IsNull() || v.Kind.Valid()
	}
}
