package expr

import (
	"strings"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

var conditionalFunctions = []function{
	{"coalesce(x, ...)", "", "their widest", "The first argument that is not NULL.", nameless(coalesce)},
	{"ifnull(x, y)", "", "their widest", "`x`, or `y` if that is NULL.", nameless(coalesce)},
	{"nullif(x, y)", "", "as `x`", "NULL if `x = y`, and else `x`.", nullIf},
	{"if(condition, x, y)", "", "their widest", "`x` if the condition is true, and else `y`.", nameless(choose)},
	{"greatest(x, ...)", "", "their widest", "The greatest of the arguments that are not NULL.", extreme(greater).build},
	{"least(x, ...)", "", "their widest", "The least of the arguments that are not NULL.", extreme(less).build},
	{"typeof(x)", "", "string", "The name that DuckDB has for the type of `x`, such as `BIGINT`.", typeOf},
}

func nullIf(_ string, args []*Expr) (*Expr, error) {
	same, err := comparison(equal)("=", args)
	if err != nil {
		return nil, err
	}
	return choose([]*Expr{same, Const(value.Value{}), args[0]})
}

// extreme is greatest or least: an argument wins if it stands in this relation to the others.
type extreme relation

func (op extreme) build(name string, args []*Expr) (*Expr, error) {
	args, t, err := unify(args...)
	if err != nil {
		return nil, err
	}
	return build(t, op, callText(name, args), args...), nil
}

func (op extreme) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	best := f.eval(e.args[0], rows)
	for _, arg := range e.args[1:] {
		next := f.eval(arg, rows)
		wins, keeps := f.Mask(f.Without(rows, f.either(best.Nulls, next.Nulls))), f.Mask(rows)
		f.keepPairs(relation(op), next, best, wins)
		f.dropNulls(best.Nulls, f.Mask(rows), wins)
		kernel.AndNot(keeps, wins)
		best = f.mergeBranches(e.Type, []branch{{wins, next}, {keeps, best}})
	}
	return best
}

func typeOf(_ string, args []*Expr) (*Expr, error) {
	name, ok := map[value.Kind]string{
		value.Null: `"NULL"`, value.Bool: "BOOLEAN", value.Int64: "BIGINT", value.Float64: "DOUBLE", value.String: "VARCHAR", value.Bytes: "BLOB",
	}[args[0].Type.Kind]
	if !ok {
		name = strings.ToUpper(args[0].Type.String())
	}
	return Const(value.OfString(name)), nil
}
