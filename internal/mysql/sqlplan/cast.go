//go:build gms_pure_go

package sqlplan

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

// size returns zero for nil.
func size(v *ast.SQLVal) int {
	if v == nil {
		return 0
	}
	n, err := strconv.Atoi(string(v.Val))
	if err != nil {
		unsupported("a type of this size")
	}
	return n
}

// convert is CAST.
func (b *binder) convert(x term, to *ast.ConvertType) term {
	switch name := strings.ToLower(to.Type); name {
	case "signed":
		return integer(b.toBits(x), bigintDigits)
	case "unsigned":
		return b.unsigned(either(x.t.Kind == sqlvalue.Decimal, b.bitsOf, b.toBits)(x))
	case "double", "real":
		return double(b.toDouble(x))
	case "decimal":
		const defaultDigits = 10
		return b.toDecimal(x, cmp.Or(size(to.Length), defaultDigits), size(to.Scale))
	case "json":
		return b.document(x)
	case "date":
		return b.toDate(x)
	case "datetime":
		return b.roundedTime(temporal(b.toTimestamp(x), sqlvalue.Datetime, b.toDatetime(x).t.Scale), size(to.Length))
	case "time":
		return b.roundedTime(b.toTime(x), size(to.Length))
	case "binary":
		if to.Length != nil {
			unsupported("converting to BINARY of a length")
		}
		return b.convertUsing(x, sql.Collation_binary)
	case "char":
		if x = b.convertUsing(x, b.charsetOr(to.Charset)); to.Length != nil {
			x.s = b.call("substring", x.s.Type, x.s, number(1), number(size(to.Length)))
		}
		return x
	default:
		unsupported("converting to %s", name)
		return x
	}
}

func (b *binder) charsetOr(set string) sql.CollationID {
	if set == "" {
		return b.Collation
	}
	return defaultCollation(set)
}

func (b *binder) convertUsing(x term, collation sql.CollationID) term {
	if collation.CharacterSet() == sql.CharacterSet_utf8mb3 {
		unsupported("converting to utf8mb3")
	}
	return b.recode(b.toText(x), sqlvalue.Type{Kind: sqlvalue.Text, Collation: collation, Coercibility: sqlvalue.Implicit})
}

// toDecimal gives the nearest number of that type.
func (b *binder) toDecimal(x term, digits, scale int) term {
	if digits > value.WideDigits || scale > min(digits, sqlvalue.MostScale) {
		unsupported("converting to DECIMAL(%d,%d)", digits, scale)
	}
	t := sqlvalue.Type{Kind: sqlvalue.Decimal, Digits: digits, Scale: scale}
	if x.t.Kind != sqlvalue.Text || x.hex {
		if x = b.toNumber(x); x.t.Kind.Exact() && x.t.Digits-x.t.Scale < digits-scale {
			return term{s: b.cast(x.s, wideType(scale)), t: t}
		}
		// All the places of a quotient count.
		x.t.Scale = int(x.s.Type.Scale)
	}
	return term{s: b.call("text_to_decimal", wideType(scale), b.toText(x).s, number(digits)), t: t}
}

func (b *binder) roundedTime(x term, scale int) term {
	if scale > sqlvalue.MostTimeScale {
		unsupported("more than %d decimal places of a second", sqlvalue.MostTimeScale)
	}
	if scale < x.t.Scale {
		x.s = b.call("round_time", x.s.Type, x.s, number(scale))
	}
	return temporal(x.s, x.t.Kind, scale)
}
