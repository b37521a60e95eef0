package value

import (
	"encoding/hex"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// String returns the text form: see AppendText.
func (v Value) String() string {
	if v.Kind == String {
		return string(v.Data)
	}
	return string(v.AppendText(make([]byte, 0, 40)))
}

// AppendText appends the text form of v. Floats take the shortest form that
// reads back exactly, timestamps are RFC 3339 in UTC, and bytes are \x and hex.
func (v Value) AppendText(dst []byte) []byte {
	switch v.Kind {
	case Bool:
		return strconv.AppendBool(dst, v.Int != 0)
	case Int64:
		return strconv.AppendInt(dst, v.Int, 10)
	case Float64:
		if size := math.Abs(v.Float()); size != 0 && (size < 1e-6 || size >= 1e21) {
			return strconv.AppendFloat(dst, v.Float(), 'e', -1, 64)
		}
		return strconv.AppendFloat(dst, v.Float(), 'f', -1, 64)
	case Decimal:
		return appendDecimal(dst, strconv.AppendInt(make([]byte, 0, 20), v.Int, 10), v.Scale)
	case WideDecimal:
		if short, fits := v.Short(); fits {
			return short.AppendText(dst)
		}
		return appendDecimal(dst, v.Unscaled().Append(nil, 10), v.Scale)
	case String:
		return append(dst, v.Data...)
	case Bytes:
		return hex.AppendEncode(append(dst, `\x`...), v.Data)
	case Date:
		return v.Time().AppendFormat(dst, time.DateOnly)
	case Timestamp:
		return v.Time().AppendFormat(dst, time.RFC3339Nano)
	case Interval:
		return v.Span().appendText(dst)
	default:
		return append(dst, "NULL"...)
	}
}

// Parse reads the text form of a value of type t. Bytes are taken as they are.
func Parse(t Type, text string) (Value, error) {
	v := Value{Type: t}
	var err error
	switch t.Kind {
	case Bool:
		var b bool
		b, err = strconv.ParseBool(strings.ToLower(text))
		v = OfBool(b)
	case Int64:
		v.Int, err = strconv.ParseInt(text, 10, 64)
	case Float64:
		var f float64
		f, err = strconv.ParseFloat(text, 64)
		v = OfFloat(f)
	case Decimal:
		if v.Int, err = parseDecimal(text, t.Scale); err != nil {
			return Value{}, fmt.Errorf("%.60q is not %s: %w", text, t.withArticle(), err)
		}
	case WideDecimal:
		if v, err = parseWide(text, t.Scale); err != nil {
			return Value{}, fmt.Errorf("%.60q is not %s: %w", text, t.withArticle(), err)
		}
	case Date:
		var day time.Time
		if day, err = time.Parse(time.DateOnly, text); err == nil {
			return OfTime(Date, day)
		}
	case Timestamp:
		var instant time.Time
		if instant, err = parseTimestamp(text); err == nil {
			return OfTime(Timestamp, instant)
		}
	default:
		v.Data = []byte(text)
	}
	if err != nil {
		return Value{}, fmt.Errorf("%.60q is not %s", text, t.withArticle())
	}
	return v, nil
}

func (t Type) withArticle() string {
	switch t.Kind {
	case Int64:
		return "an int64"
	case Bytes:
		return "bytes"
	default:
		return "a " + t.String()
	}
}
