//go:build gms_pure_go

package sqlfront

import (
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/expression/function/aggregation"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// pushedGroups is a GROUP BY that KiVi computes.
type pushedGroups struct {
	pushed
	original *plan.GroupBy
	outputs  []string
	results  []result
}

// result makes one value of a group from the output at its place, and perhaps the next.
type result func(ctx *sql.Context, at cells) (any, error)

func pushGroups(ctx *sql.Context, n *plan.GroupBy) sql.Node {
	s := sourceOf(ctx, n.Child)
	if s == nil || s.left || sessionOf(ctx).statement.forUpdate {
		return nil
	}
	g := &pushedGroups{pushed: pushed{table: s.table, where: s.where, args: s.args}, original: n}
	for _, e := range n.GroupByExprs {
		term := s.scalar(e, 0)
		if term.agreement == sqltable.Disagrees {
			return nil
		}
		g.group = append(g.group, term.text)
	}
	// The engine takes a column that is not grouped from any row of the group. Only one such column is pushed down, since several could
	// each come from another row.
	loose := 0
	for _, e := range n.SelectDeps {
		if alias, ok := e.(*expression.Alias); ok {
			e = alias.Child
		}
		if _, ok := e.(sql.Aggregation); ok {
			if !g.addAggregate(s, e) {
				return nil
			}
			continue
		}
		switch term := s.scalar(e, 0); {
		case term.agreement == sqltable.Disagrees:
			return nil
		case slices.Contains(g.group, term.text):
			g.add(term.text, term.column)
		case loose == 0 && slices.ContainsFunc(g.group, func(by string) bool { return strings.Contains(by, term.text) }):
			loose++
			g.add("min("+term.text+")", term.column)
		default:
			return nil
		}
	}
	if len(g.outputs) == 0 {
		return nil
	}
	return g
}

// add asks for an output that is a value of a column.
func (g *pushedGroups) add(text string, column *sqltable.Column) {
	place := len(g.outputs)
	g.outputs = append(g.outputs, text)
	g.results = append(g.results, func(ctx *sql.Context, at cells) (any, error) { return column.Decode(ctx, at(place)) })
}

func (g *pushedGroups) addComputed(compute func(first, second value.Value) any, texts ...string) {
	place, last := len(g.outputs), len(g.outputs)+len(texts)-1
	g.outputs = append(g.outputs, texts...)
	g.results = append(g.results, func(_ *sql.Context, at cells) (x any, _ error) {
		if first := at(place); !first.IsNull() {
			x = compute(first, at(last))
		}
		return x, nil
	})
}

func (g *pushedGroups) addAggregate(s *source, e sql.Expression) bool {
	if len(e.Children()) != 1 {
		return false
	}
	argument := e.Children()[0]
	term := s.scalar(argument, 0)
	kind, ordered := term.kind(), term.agreement == sqltable.OnOrder
	if sum, ok := e.(*exactSum); ok && sum.result == types.Float64 {
		e = sum.Sum
	}
	switch e.(type) {
	case *aggregation.Count:
		constant, isConstant := argument.(*expression.Literal)
		if _, all := argument.(*expression.Star); all || isConstant && constant.Value() != nil {
			term.text = "*"
		}
		g.add("count("+term.text+")", integers)
		return term.text != ""
	case *aggregation.CountDistinct:
		g.add("count(DISTINCT "+term.text+")", integers)
		return term.agreement != sqltable.Disagrees
	case *aggregation.Min:
		g.add("min("+term.text+")", term.column)
		return ordered
	case *aggregation.Max:
		g.add("max("+term.text+")", term.column)
		return ordered
	case *exactSum:
		g.addComputed(func(sum, _ value.Value) any { return sqltable.DecimalOf(sum) }, "sum("+term.text+")")
		return kind == value.Int64 || kind == value.Decimal
	case *aggregation.Sum:
		g.addComputed(func(sum, _ value.Value) any { return floatOf(sum) }, "sum("+term.text+")")
		return kind == value.Int64 || kind == value.Float64
	case *aggregation.Avg, *mean:
		g.addComputed(func(average, _ value.Value) any { return average.Float() }, "avg("+term.text+")")
		return kind == value.Int64 || kind == value.Float64
	default:
		return false
	}
}

func floatOf(v value.Value) float64 {
	if v.Kind == value.Float64 {
		return v.Float()
	}
	return float64(v.Int)
}

func (g *pushedGroups) String() string                     { return g.show(g.outputs) }
func (g *pushedGroups) Schema(ctx *sql.Context) sql.Schema { return g.original.Schema(ctx) }

func (g *pushedGroups) WithChildren(*sql.Context, ...sql.Node) (sql.Node, error) { return g, nil }

// BuildRowIter falls back to the engine if KiVi's query fails, as it does for a sum beyond 64 bits.
func (g *pushedGroups) BuildRowIter(ctx *sql.Context, b sql.NodeExecBuilder, outer sql.Row) (sql.RowIter, error) {
	s := sessionOf(ctx)
	found, err := g.open(ctx, g.outputs, shape{})
	if err == nil {
		err = found.nextBatch(ctx)
	}
	if err != nil && s.statement.abort == nil && ctx.Err() == nil {
		s.statement.plain = g.original
		return b.Build(ctx, g.original, outer)
	}
	return groupRows{found, g.results}, err
}

type groupRows struct {
	*rows
	results []result
}

func (g groupRows) Next(ctx *sql.Context) (sql.Row, error) {
	r, err := make(sql.Row, len(g.results)), g.advance(ctx)
	for i := 0; i < len(r) && err == nil; i++ {
		r[i], err = g.results[i](ctx, g.cells)
	}
	if err != nil {
		return nil, err
	}
	return r, nil
}
