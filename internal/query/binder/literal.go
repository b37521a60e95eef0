package binder

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

func (b *binder) literal(n *sqlparse.Node) (*plan.Scalar, error) {
	switch {
	case n.Kind == sqlparse.Number:
		return plan.Const(number(n.Text)), nil
	case n.Kind == sqlparse.String:
		return plan.Const(value.OfString(n.Text)), nil
	case n.Kind == sqlparse.Word && n.Text == "NULL":
		return plan.Const(value.Value{}), nil
	case n.Kind == sqlparse.Word:
		return plan.Const(value.OfBool(n.Text == "TRUE")), nil
	case b.args[n.Index].Kind == value.List:
		return nil, n.At.Errorf("parameter %d is a list, which can stand only in IN (?)", n.Index+1)
	default:
		return parameter(b.args[n.Index]), nil
	}
}

func parameter(v value.Value) *plan.Scalar {
	if v.Kind == value.String && !utf8.Valid(v.Data) {
		v.Kind = value.Bytes
	}
	return plan.Const(v)
}

// number reads a literal as an int64 or a decimal if it is written as one and fits, and else as a float.
func number(text string) value.Value {
	t := value.Type{Kind: value.Int64}
	_, fraction, hasPoint := strings.Cut(text, ".")
	if hasPoint {
		t = value.Type{Kind: value.Decimal, Scale: uint8(min(len(fraction), value.DecimalDigits))}
	}
	if v, err := value.Parse(t, text); err == nil {
		return v
	}
	if hasPoint && len(fraction) <= value.WideDigits {
		if v, err := value.Parse(value.Type{Kind: value.WideDecimal, Scale: uint8(len(fraction))}, text); err == nil {
			return v
		}
	}
	f, _ := strconv.ParseFloat(text, 64) // It is well formed, and infinite if out of range.
	return value.OfFloat(f)
}

var clockKinds = map[string]value.Kind{
	"now": value.Timestamp, "current_timestamp": value.Timestamp, "today": value.Date, "current_date": value.Date,
}

// clock returns the value of a function that tells the time. It is a constant, so it is the same in the whole statement and on every node.
func (b *binder) clock(name string) (*plan.Scalar, bool) {
	kind, ok := clockKinds[name]
	if !ok {
		return nil, false
	}
	if b.now.IsZero() {
		b.now = b.timeOfDay().UTC()
	}
	v, err := value.OfTime(kind, b.now)
	return plan.Const(v), err == nil
}
