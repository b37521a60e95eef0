//go:build gms_pure_go

package sqlfront

import (
	"bytes"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// condition returns the translation of a predicate, or "". The translation can't fail for any row, and binds as tightly as AND.
func (x *translator) condition(e sql.Expression, depth int) string {
	if depth > deepest {
		return ""
	}
	switch e := e.(type) {
	case *expression.And:
		return x.joined(" AND ", expression.SplitConjunction(x.ctx, e), depth)
	case *expression.Or:
		return x.joined(" OR ", expression.SplitDisjunction(e), depth)
	case *expression.Not:
		if inner := x.condition(e.Child, depth+1); inner != "" {
			return "NOT (" + inner + ")"
		}
	case *expression.IsNull:
		if t := x.scalar(e.Child, depth); t.text != "" && !t.mayFail {
			return t.text + " IS NULL"
		}
	case *expression.Equals:
		return x.comparison(e.Left(), "=", e.Right(), depth)
	case *expression.LessThan:
		return x.comparison(e.Left(), "<", e.Right(), depth)
	case *expression.LessThanOrEqual:
		return x.comparison(e.Left(), "<=", e.Right(), depth)
	case *expression.GreaterThan:
		return x.comparison(e.Left(), ">", e.Right(), depth)
	case *expression.GreaterThanOrEqual:
		return x.comparison(e.Left(), ">=", e.Right(), depth)
	case *expression.Between:
		return x.joined(" AND ", []sql.Expression{expression.NewGreaterThanOrEqual(e.Val, e.Lower), expression.NewLessThanOrEqual(e.Val, e.Upper)}, depth)
	case *expression.InTuple:
		return x.among(e.Left(), e.Right(), depth)
	case *expression.HashInTuple:
		return x.among(e.Left(), e.Right(), depth)
	case *expression.Like:
		return x.like(e, depth)
	}
	return ""
}

func (x *translator) joined(word string, parts []sql.Expression, depth int) string {
	const mostParts = 200
	texts := make([]string, len(parts))
	for i, part := range parts {
		if texts[i] = x.condition(part, depth+1); texts[i] == "" || i == mostParts {
			return ""
		}
	}
	return "(" + strings.Join(texts, word) + ")"
}

// comparable is scalar for a side of a comparison.
func (x *translator) comparable(e sql.Expression, depth int) (t term, ok bool) {
	t = x.scalar(e, depth)
	return t, t.kind() != value.Null && !t.mayFail
}

// parameter returns the placeholder for a constant that is compared with a term, or "" if the constant has no translation.
func (x *translator) parameter(e sql.Expression, other term) string {
	v, ok := x.constant(e, other)
	if !ok {
		return ""
	}
	x.args = append(x.args, v)
	return "?"
}

func (x *translator) comparison(left sql.Expression, operator string, right sql.Expression, depth int) string {
	a, hasLeft := x.comparable(left, depth)
	b, hasRight := x.comparable(right, depth)
	switch {
	case hasLeft && hasRight:
		if a.column.Stored != b.column.Stored {
			return ""
		}
	case hasLeft:
		b.text = x.parameter(right, a)
	case hasRight:
		a.text = x.parameter(left, b)
	default:
		return ""
	}
	if a.text == "" || b.text == "" {
		return ""
	}
	return a.text + " " + operator + " " + b.text
}

func (x *translator) among(left, right sql.Expression, depth int) string {
	t, ok := x.comparable(left, depth)
	list, isList := right.(expression.Tuple)
	if !ok || !isList || len(list) == 0 || slices.ContainsFunc(list, func(e sql.Expression) bool { return x.parameter(e, t) == "" }) {
		return ""
	}
	return t.text + " IN (?" + strings.Repeat(", ?", len(list)-1) + ")"
}

// like leaves out the patterns with an escape, which is a backslash unless another is named.
func (x *translator) like(e *expression.Like, depth int) string {
	t, ok := x.comparable(e.LeftChild, depth)
	if !ok || t.kind() != value.String || e.Escape != nil || x.parameter(e.RightChild, t) == "" || bytes.ContainsRune(x.args[len(x.args)-1].Data, '\\') {
		return ""
	}
	return t.text + " LIKE ?"
}
