package plan

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

func (b *binder) literal(n *sqlparse.Node) value.Value {
	switch {
	case n.Kind == sqlparse.Number:
		return number(n.Text)
	case n.Kind == sqlparse.String:
		return value.OfString(n.Text)
	case n.Kind == sqlparse.Parameter:
		v := b.args[n.Index]
		if v.Kind == value.String && !utf8.Valid(v.Data) {
			v.Kind = value.Bytes
		}
		return v
	case n.Text == "NULL":
		return value.Value{}
	default:
		return value.OfBool(n.Text == "TRUE")
	}
}

// number reads a literal as an int64 or a decimal if it is written as one and fits, and else as a float.
func number(text string) value.Value {
	t := value.Type{Kind: value.Int64}
	if _, fraction, ok := strings.Cut(text, "."); ok {
		t = value.Type{Kind: value.Decimal, Scale: uint8(min(len(fraction), value.DecimalDigits))}
	}
	if v, err := value.Parse(t, text); err == nil {
		return v
	}
	f, _ := strconv.ParseFloat(text, 64) // It is well formed, and infinite if out of range.
	return value.OfFloat(f)
}

// cast converts e to a named type. sizes holds the constants in the type's parentheses.
func cast(name string, e *expr.Expr, sizes []*expr.Expr) (*expr.Expr, error) {
	numbers := make([]int64, len(sizes))
	for i, size := range sizes {
		numbers[i] = -1
		if v, _ := size.Constant(); v.Kind == value.Int64 {
			numbers[i] = v.Int
		}
	}
	t, digits, err := expr.TypeNamed(name, numbers)
	if err != nil {
		return nil, err
	}
	return expr.CastTo(e, t, digits)
}
