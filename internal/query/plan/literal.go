package plan

import (
	"fmt"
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

// typeNames holds KiVi's own names of its types, and SQL's.
var typeNames = map[string]value.Kind{
	"bool": value.Bool, "boolean": value.Bool,
	"int64": value.Int64, "bigint": value.Int64, "integer": value.Int64, "int": value.Int64,
	"float64": value.Float64, "double": value.Float64, "double precision": value.Float64, "float": value.Float64, "real": value.Float64,
	"decimal": value.Decimal, "numeric": value.Decimal,
	"string": value.String, "varchar": value.String, "text": value.String,
	"bytes": value.Bytes, "blob": value.Bytes,
	"date":      value.Date,
	"timestamp": value.Timestamp, "datetime": value.Timestamp,
}

// cast converts e to a named type. sizes holds the constants in the type's parentheses.
func cast(name string, e *expr.Expr, sizes []*expr.Expr) (*expr.Expr, error) {
	kind, ok := typeNames[name]
	switch {
	case !ok:
		return nil, fmt.Errorf("unknown type %.80q; the types are bool, int64, float64, decimal, string, bytes, date and timestamp", name)
	case kind == value.Decimal:
		return castDecimal(e, sizes)
	case len(sizes) > 0 && kind != value.String:
		return nil, fmt.Errorf("the type %s takes no size", name)
	default:
		return expr.Cast(e, value.Type{Kind: kind})
	}
}

func castDecimal(e *expr.Expr, sizes []*expr.Expr) (*expr.Expr, error) {
	numbers := [2]int64{value.DecimalDigits, 3}
	if len(sizes) > 0 {
		numbers[1] = 0
	}
	valid := true
	for i, size := range sizes {
		v, _ := size.Constant()
		numbers[i], valid = v.Int, valid && v.Kind == value.Int64
	}
	digits, scale := numbers[0], numbers[1]
	if !valid || digits < 1 || scale > min(digits, value.DecimalDigits) {
		return nil, fmt.Errorf("decimal(digits, scale) needs a digit at least, and a scale of at most digits and %d", value.DecimalDigits)
	}
	e, err := expr.Cast(e, value.Type{Kind: value.Decimal, Scale: uint8(scale)})
	if err != nil {
		return nil, err
	}
	return expr.WithPrecision(e, int(digits)), nil
}
