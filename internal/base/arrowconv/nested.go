package arrowconv

import (
	"errors"
	"time"
	"unicode/utf8"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"

	"github.com/kivi-engine/kivi/internal/base/value"
)

var errNotUTF8 = errors.New("the text is not valid UTF-8; use a bytes column for it")

// appendJSON appends row i of a. Arrow's own JSON fails on NaN, rounds decimals, and sorts a struct's fields.
func appendJSON(dst []byte, a arrow.Array, i int) ([]byte, error) {
	a, i, valid := plainRow(a, i)
	if !valid {
		return append(dst, "null"...), nil
	}
	switch a := a.(type) {
	case *array.Map:
		from, to := a.ValueOffsets(i)
		return appendMembers(dst, "{}", int(from), int(to), func(dst []byte, n int) ([]byte, error) {
			keyed, err := appendJSON(dst, a.Keys(), n)
			if err != nil {
				return nil, err
			}
			return appendJSON(value.EndJSONKey(keyed, len(dst)), a.Items(), n)
		})
	case array.ListLike:
		from, to := a.ValueOffsets(i)
		return appendMembers(dst, "[]", int(from), int(to), func(dst []byte, n int) ([]byte, error) {
			return appendJSON(dst, a.ListValues(), n)
		})
	case *array.Struct:
		return appendMembers(dst, "{}", 0, a.NumField(), func(dst []byte, n int) ([]byte, error) {
			name := a.DataType().(*arrow.StructType).Field(n).Name
			return appendJSON(append(value.AppendJSONString(dst, name), ':'), a.Field(n), i)
		})
	case *array.DenseUnion:
		return appendJSON(dst, a.Field(a.ChildID(i)), int(a.ValueOffset(i)))
	case *array.SparseUnion:
		return appendJSON(dst, a.Field(a.ChildID(i)), i)
	}
	switch v, err := get(a, i); {
	case errors.Is(err, errNanos):
		instant := time.Unix(0, int64(a.(*array.Timestamp).Value(i)))
		return value.AppendJSONString(dst, instant.UTC().Format(time.RFC3339Nano)), nil
	case err != nil:
		return nil, err
	case isNumber(a.DataType()):
		return v.AppendText(dst), nil
	case v.Kind == value.String && !utf8.Valid(v.Data):
		return nil, errNotUTF8
	default:
		return value.AppendJSON(dst, v), nil
	}
}

func appendMembers(dst []byte, brackets string, from, to int, member func([]byte, int) ([]byte, error)) (_ []byte, err error) {
	dst = append(dst, brackets[0])
	for n := from; n < to && err == nil; n++ {
		if n > from {
			dst = append(dst, ',')
		}
		if dst, err = member(dst, n); len(dst) > maxValueBytes {
			err = errLongValue
		}
	}
	return append(dst, brackets[1]), err
}
