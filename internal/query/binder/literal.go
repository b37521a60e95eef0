package binder

import (
	"strconv"
	"strings"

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
	case b.argument(n).Kind == value.List:
		return nil, n.At.Errorf("parameter %d is a list, which can stand only in IN (?)", n.Index+1)
	default:
		return b.plan.Parameter(n.Index), nil
	}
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
