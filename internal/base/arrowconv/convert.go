package arrowconv

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// maxValueBytes is the limit of a whole row, and keeps a batch's offsets from overflowing.
const maxValueBytes = 32 << 20

var errLongValue = fmt.Errorf("%w: the value is longer than %d MiB", errs.ErrTooLarge, maxValueBytes>>20)

// appendRows appends a range of a's rows to v. After an error, v.Len tells how far it got. It refuses nanoseconds if cutNanos is nil.
func appendRows(v *vector.Vector, a arrow.Array, from, to int, cutNanos func()) error {
	if a.NullN() == 0 && appendAlike(v, a, from, to) {
		return nil
	}
	for i := from; i < to; i++ {
		plain, at, valid := plainRow(a, i)
		if !valid {
			v.Append(value.Value{})
			continue
		}
		x, err := get(plain, at)
		if err != nil && cutNanos != nil && errors.Is(err, errNanos) {
			cutNanos()
			err = nil
		}
		if err == nil && x.Type != v.Type {
			x, err = convert(x, v.Type, isNumber(plain.DataType()))
		}
		switch {
		case err != nil:
			return err
		case len(x.Data) > maxValueBytes:
			return errLongValue
		case x.Kind == value.String && !utf8.Valid(x.Data):
			return errNotUTF8
		}
		v.Append(x)
	}
	return nil
}

// appendAlike copies rows without NULLs in one go, if a has the same representation as v. It reports whether it did.
func appendAlike(v *vector.Vector, a arrow.Array, from, to int) bool {
	alike := vector.Vector{Type: v.Type}
	switch a := a.(type) {
	case *array.Int64:
		if v.Type.Kind == value.Int64 {
			alike.Ints = a.Int64Values()
		}
	case *array.Float64:
		if v.Type.Kind == value.Float64 {
			alike.Floats = a.Float64Values()
		}
	case *array.Timestamp:
		if v.Type.Kind == value.Timestamp && a.DataType().(*arrow.TimestampType).Unit == arrow.Microsecond {
			alike.Ints = rawbytes.As[int64](rawbytes.Of(a.TimestampValues()))
		}
	}
	if alike.Ints == nil && alike.Floats == nil {
		return false
	}
	v.AppendRange(&alike, from, to)
	return true
}

// convert converts x to a type that must hold it exactly. exact says that x is an integer or a decimal, which may be held as text.
func convert(x value.Value, t value.Type, exact bool) (value.Value, error) {
	switch {
	case exact && t.Kind == value.String:
		return text(x.String()), nil
	case exact && t.Kind == value.Int64:
		whole, fraction, _ := strings.Cut(x.String(), ".")
		if strings.Trim(fraction, "0") == "" {
			return value.Parse(t, whole)
		}
	case exact && t.Kind == value.Float64 && x.Kind != value.Int64:
		// A float stands for the shortest decimal that reads back as it.
		digits := x.String()
		if strings.Contains(digits, ".") {
			digits = strings.TrimSuffix(strings.TrimRight(digits, "0"), ".")
		}
		if f, err := strconv.ParseFloat(digits, 64); err == nil && strconv.FormatFloat(f, 'f', -1, 64) == digits {
			return value.OfFloat(f), nil
		}
	case x.Kind == value.Float64 && t.Kind == value.Int64:
		if f := x.Float(); f == math.Trunc(f) && math.MinInt64 <= f && f < 1<<63 {
			return value.OfInt(int64(f)), nil
		}
	case x.Kind == value.Date && t.Kind == value.Timestamp:
		return value.OfTime(value.Timestamp, x.Time())
	case x.Kind == value.Timestamp && t.Kind == value.Date && x.Int%value.MicrosPerDay != 0:
	default:
		return value.From(t, x)
	}
	return value.Value{}, fmt.Errorf("%.60s does not fit the type %s exactly", x, t)
}

// FirstMisfit returns the first row of a that a column of type t can't hold, or -1.
func FirstMisfit(a arrow.Array, t value.Type) (row int) {
	// Malformed data is reported later, when it is loaded.
	defer func() {
		if recover() != nil {
			row = -1
		}
	}()
	v := vector.Vector{Type: t}
	for from := 0; from < a.Len(); from += vector.LoadRows {
		if v.Reset(); appendRows(&v, a, from, min(from+vector.LoadRows, a.Len()), nil) != nil {
			return from + v.Len
		}
	}
	return -1
}
