// Package key encodes a row's key so that bytes.Compare gives the order of its
// columns. A key is its columns' encodings, one after the other:
//
//	integral kinds  8 bytes, big-endian, sign bit flipped
//	Float64         the same, of value.FloatRank
//	String, Bytes   the bytes with 00 written as 00 FF, then 00 01
//
// No column's encoding is a prefix of another's, so the encoding of some
// leading columns is a prefix of exactly the keys that start with them.
package key

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// MaxBytes bounds an encoded key.
const MaxBytes = 64 << 10

// IntBytes is the length of an encoded number.
const IntBytes = 8

const (
	signBit     = 1 << 63
	escapedZero = 0xFF
	terminator  = 0x01
)

var errMalformed = errors.New("malformed key")

// Append appends one column of a key. v must not be NULL.
func Append(dst []byte, v value.Value) []byte {
	switch {
	case v.Kind.Variable():
		rest := v.Data
		for zero := bytes.IndexByte(rest, 0); zero >= 0; zero = bytes.IndexByte(rest, 0) {
			dst = append(append(dst, rest[:zero+1]...), escapedZero)
			rest = rest[zero+1:]
		}
		return append(append(dst, rest...), 0, terminator)
	case v.Kind == value.Float64:
		return binary.BigEndian.AppendUint64(dst, uint64(value.FloatRank(v.Float()))^signBit)
	default:
		return binary.BigEndian.AppendUint64(dst, uint64(v.Int)^signBit)
	}
}

// Int decodes the number that k starts with.
func Int(k []byte) int64 { return int64(binary.BigEndian.Uint64(k) ^ signBit) }

// CutText returns a view of the string that k starts with, and the rest, if that string is whole and has no zero byte.
func CutText(k []byte) (text, rest []byte, plain bool) {
	end := bytes.IndexByte(k, 0)
	if end < 0 || end+1 == len(k) || k[end+1] != terminator {
		return nil, nil, false
	}
	return k[:end], k[end+2:], true
}

// Head returns the first eight bytes of k, padded with zeros. Keys whose heads
// differ are ordered as their heads are.
func Head(k []byte) uint64 {
	if len(k) >= 8 {
		return binary.BigEndian.Uint64(k)
	}
	var padded [8]byte
	copy(padded[:], k)
	return binary.BigEndian.Uint64(padded[:])
}

// less decides most pairs by their heads, which is faster than bytes.Compare.
func less(a, b []byte) bool {
	if len(a) >= 8 && len(b) >= 8 {
		if x, y := binary.BigEndian.Uint64(a), binary.BigEndian.Uint64(b); x != y {
			return x < y
		}
	}
	return len(b) > 0 && bytes.Compare(a, b) < 0
}

// Decode returns the columns of a key of t, or of a prefix of one.
func Decode(t *schema.Table, k []byte) ([]value.Value, error) {
	var values []value.Value
	for len(k) > 0 {
		if len(values) == len(t.Key) {
			return nil, errMalformed
		}
		v, rest, ok := decodeColumn(t.KeyType(len(values)), k)
		if !ok {
			return nil, errMalformed
		}
		values, k = append(values, v), rest
	}
	return values, nil
}

// Leading returns the key of t that a bound starts with, if it starts with a whole one.
func Leading(t *schema.Table, bound []byte) (k []byte, whole bool) {
	rest := bound
	for i := range t.Key {
		if _, rest, whole = decodeColumn(t.KeyType(i), rest); !whole {
			return nil, false
		}
	}
	return bound[:len(bound)-len(rest)], true
}

func decodeColumn(t value.Type, k []byte) (v value.Value, rest []byte, ok bool) {
	v.Type = t
	if !t.Kind.Variable() {
		if len(k) < IntBytes {
			return v, nil, false
		}
		if v.Int = Int(k); t.Kind == value.Float64 {
			rank := v.Int
			v = value.OfFloat(value.FloatOfRank(rank))
			return v, k[IntBytes:], value.FloatRank(v.Float()) == rank
		}
		return v, k[IntBytes:], true
	}
	for {
		zero := bytes.IndexByte(k, 0)
		if zero < 0 || zero+1 == len(k) {
			return v, nil, false
		}
		if v.Data = append(v.Data, k[:zero]...); k[zero+1] != escapedZero {
			return v, k[zero+2:], k[zero+1] == terminator
		}
		v.Data, k = append(v.Data, 0), k[zero+2:]
	}
}

// Format shows a key of t in a message, such as (7, "north").
func Format(t *schema.Table, k []byte) string {
	values, err := Decode(t, k)
	if err != nil {
		return strconv.Quote(string(k))
	}
	return FormatValues(values)
}

// FormatValues is Format for the columns of a key.
func FormatValues(values []value.Value) string {
	parts := make([]string, len(values))
	for i, v := range values {
		if parts[i] = v.String(); v.Kind == value.String {
			parts[i] = strconv.Quote(parts[i])
		}
	}
	return "(" + strings.Join(parts, ", ") + ")"
}

// CutTextEnd returns the string, if k is the PrefixEnd of one encoded string that has no zero byte.
func CutTextEnd(k []byte) (text []byte, ok bool) {
	zero := bytes.IndexByte(k, 0)
	if zero < 0 || len(k) != zero+2 || k[zero+1] != terminator+1 {
		return nil, false
	}
	return k[:zero], true
}
