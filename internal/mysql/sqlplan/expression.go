//go:build gms_pure_go

package sqlplan

import (
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// bind binds an expression in the block's present clause.
func (k *block) bind(e ast.Expr) term { return k.grouped(k.bindNode(e)) }

func (k *block) condition(e ast.Expr) *plan.Scalar { return k.truth(k.bind(e)) }

// row binds a list in brackets or a subquery, or else one expression.
func (k *block) row(e ast.Expr) []term {
	if tuple, ok := bare(e).(ast.ValTuple); ok {
		return slices.Concat(mapped(tuple, k.row)...)
	}
	if subquery, ok := bare(e).(*ast.Subquery); ok {
		return k.rowSubquery(subquery)
	}
	return []term{k.bind(e)}
}

// bare returns an expression without its brackets.
func bare(e ast.Expr) ast.Expr {
	for {
		paren, ok := e.(*ast.ParenExpr)
		if !ok {
			return e
		}
		e = paren.Expr
	}
}

func (k *block) bindNode(e ast.Expr) term {
	switch e := bare(e).(type) {
	case *ast.ColName:
		return k.name(e)
	case *ast.SQLVal:
		return k.literal(e)
	case *ast.NullVal:
		return null()
	case ast.BoolVal:
		return boolean(flag(bool(e)))
	case ast.ValTuple:
		if len(e) != 1 {
			refuseWidth(1)
		}
		return k.bind(e[0])
	case *ast.BinaryExpr:
		return k.binary(e)
	case *ast.UnaryExpr:
		return k.unary(e)
	case *ast.CaseExpr:
		return k.caseOf(e)
	case *ast.Subquery:
		return k.scalarSubquery(e)
	case *ast.CollateExpr:
		return k.collate(k.bind(e.Expr), e.Collation)
	case *ast.ConvertExpr:
		return k.convert(k.bind(e.Expr), e.Type)
	case *ast.ConvertUsingExpr:
		return k.convertUsing(k.bind(e.Expr), defaultCollation(e.Type))
	case *ast.FuncExpr:
		return k.function(e)
	case *ast.ValuesFuncExpr:
		return k.proposedValue(e.Name)
	case *ast.GroupConcatExpr:
		return k.groupConcat(e)
	case *ast.SubstrExpr, *ast.TrimExpr, *ast.ExtractFuncExpr, *ast.TimestampFuncExpr:
		return k.keywordFunction(e)
	default:
		return boolean(k.predicate(e))
	}
}

func (k *block) predicate(e ast.Expr) *plan.Scalar {
	switch e := e.(type) {
	case *ast.AndExpr:
		return k.apply("AND", mapped(operands[*ast.AndExpr](e, func(e *ast.AndExpr) (_, _ ast.Expr) { return e.Left, e.Right }), k.condition)...)
	case *ast.OrExpr:
		return k.apply("OR", mapped(operands[*ast.OrExpr](e, func(e *ast.OrExpr) (_, _ ast.Expr) { return e.Left, e.Right }), k.condition)...)
	case *ast.XorExpr:
		return k.apply("<>", k.condition(e.Left), k.condition(e.Right))
	case *ast.NotExpr:
		return k.apply("NOT", k.condition(e.Expr))
	case *ast.IsExpr:
		tested, negated := strings.CutPrefix(strings.TrimPrefix(e.Operator, "is "), "not ")
		if tested == "null" {
			return k.negatedIf(negated, k.apply("IS NULL", k.bind(e.Expr).s))
		}
		return k.negatedIf(negated, k.apply(plan.NotDistinctOp, k.condition(e.Expr), flag(tested == "true")))
	case *ast.RangeCond:
		return k.negatedIf(e.Operator == ast.NotBetweenStr, k.between(k.bind(e.Left), k.bind(e.From), k.bind(e.To)))
	case *ast.ExistsExpr:
		return k.mark("EXISTS", k.query(e.Subquery.Select, k.inner()).node, nil)
	case *ast.ComparisonExpr:
		op, negated := strings.CutPrefix(e.Operator, "not ")
		return k.negatedIf(negated, k.comparison(op, e))
	default:
		unsupported("the expression %.80s", ast.String(e))
		return nil
	}
}

// operands returns those of a chain of one operator, which the parser nests to the left.
func operands[T ast.Expr](e ast.Expr, sides func(T) (left, right ast.Expr)) (list []ast.Expr) {
	for link, ok := e.(T); ok; link, ok = e.(T) {
		left, right := sides(link)
		e, list = left, append(list, right)
	}
	list = append(list, e)
	slices.Reverse(list)
	return list
}

func (b *binder) negatedIf(negated bool, condition *plan.Scalar) *plan.Scalar {
	if negated {
		return b.apply("NOT", condition)
	}
	return condition
}

func (k *block) comparison(op string, e *ast.ComparisonExpr) *plan.Scalar {
	switch op {
	case ast.LikeStr:
		return k.like(k.bind(e.Left), k.bind(e.Right), k.escape(e.Escape))
	case ast.RegexpStr:
		return k.matches(k.bind(e.Left), k.bind(e.Right))
	case ast.InStr:
		if subquery, ok := bare(e.Right).(*ast.Subquery); ok {
			return k.anyOf(k.row(e.Left), ast.EqualStr, subquery)
		}
		if list, ok := e.Right.(ast.ValTuple); ok {
			return k.in(k.row(e.Left), mapped(list, k.row))
		}
	case ast.EqualStr, ast.NotEqualStr, ast.LessThanStr, ast.LessEqualStr, ast.GreaterThanStr, ast.GreaterEqualStr, ast.NullSafeEqualStr:
		left := k.row(e.Left)
		if subquery, all := quantified(e.Right); subquery != nil {
			return k.negatedIf(all, k.anyOf(left, either(all, opposites[op], op), subquery))
		}
		return k.compareRows(op, left, k.row(e.Right))
	}
	unsupported("the operator %s here", strings.ToUpper(op))
	return nil
}

// escape returns the character that ESCAPE names.
func (k *block) escape(e ast.Expr) rune {
	if e == nil {
		return '\\'
	}
	v, constant := k.toText(k.bind(e)).constant()
	if !constant || len(v.Data) != 1 || v.Data[0] == '%' || v.Data[0] == '_' {
		unsupported("this ESCAPE")
	}
	return rune(v.Data[0])
}

func (k *block) binary(e *ast.BinaryExpr) term {
	adds := e.Operator == ast.PlusStr
	if interval, ok := e.Right.(*ast.IntervalExpr); ok && (adds || e.Operator == ast.MinusStr) {
		return k.shift(k.bind(e.Left), k.bind(interval.Expr), interval.Unit, !adds)
	}
	if interval, ok := e.Left.(*ast.IntervalExpr); ok && adds {
		return k.shift(k.bind(e.Right), k.bind(interval.Expr), interval.Unit, false)
	}
	switch e.Operator {
	case ast.JSONExtractOp:
		return k.extractJSON(k.bind(e.Left), k.bind(e.Right))
	case ast.JSONUnquoteExtractOp:
		return k.unquoteJSON(k.extractJSON(k.bind(e.Left), k.bind(e.Right)))
	}
	return k.arithmetic(strings.ToLower(e.Operator), k.bind(e.Left), k.bind(e.Right))
}

func (k *block) unary(e *ast.UnaryExpr) term {
	switch op := strings.ToLower(e.Operator); op {
	case ast.UPlusStr:
		return k.bind(e.Expr)
	case ast.UMinusStr:
		return k.negate(k.bind(e.Expr))
	case ast.BangStr:
		return boolean(k.apply("NOT", k.condition(e.Expr)))
	case ast.TildaStr:
		return k.unsigned(k.apply("xor", k.bitsOf(k.bind(e.Expr)), number(-1)))
	case ast.BinaryStr:
		return k.convertUsing(k.bind(e.Expr), sql.Collation_binary)
	default:
		return k.introduced(strings.Trim(op, "_ "), e.Expr)
	}
}

func (k *block) caseOf(e *ast.CaseExpr) term {
	test := k.condition
	if e.Expr != nil {
		subject := k.bind(e.Expr)
		test = func(e ast.Expr) *plan.Scalar { return k.compare(ast.EqualStr, subject, k.bind(e)) }
	}
	var conditions []*plan.Scalar
	var results []term
	for _, when := range e.Whens {
		conditions, results = append(conditions, test(when.Cond)), append(results, k.bind(when.Val))
	}
	if e.Else == nil {
		return k.firstThatHolds(conditions, append(results, null()))
	}
	return k.firstThatHolds(conditions, append(results, k.bind(e.Else)))
}

// firstThatHolds returns the result of the first condition that is true, or else the last result.
func (b *binder) firstThatHolds(conditions []*plan.Scalar, results []term) term {
	values, t := b.unified(results)
	var args []*plan.Scalar
	for i, condition := range conditions {
		args = append(args, condition, values[i])
	}
	return term{s: b.cast(b.apply("CASE", append(args, values[len(conditions)])...), values[0].Type), t: t}
}
