//go:build gms_pure_go

package sqlfront

import (
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// exactJSON is a value that the engine is about to read as JSON, which would round its large integers to doubles.
type exactJSON struct{ sql.Expression }

func (e exactJSON) Eval(ctx *sql.Context, r sql.Row) (any, error) {
	x, err := e.Expression.Eval(ctx, r)
	return sqltable.ExactJSON(x), err
}

// documentArguments has the functions that take documents, with how many of their first arguments those are.
var documentArguments = map[string]int{
	"json_extract": 1, "json_value": 1, "json_set": 1, "json_insert": 1, "json_replace": 1, "json_remove": 1, "json_array_append": 1,
	"json_array_insert": 1, "json_pretty": 1, "json_type": 1, "json_contains": 2, "json_overlaps": 2,
	"json_merge": maxParameters, "json_merge_patch": maxParameters, "json_merge_preserve": maxParameters,
}

func namesJSON(text string) bool { return strings.Contains(strings.ToLower(text), "json") }

// keepIntegers returns a node whose own expressions read JSON exactly, or nil if it has none that read it.
func keepIntegers(ctx *sql.Context, n sql.Node) (none sql.Node, _ error) {
	if !sessionOf(ctx).statement.namesJSON {
		return none, nil
	}
	exact, same, err := transform.OneNodeExpressions(ctx, n, func(ctx *sql.Context, e sql.Expression) (sql.Expression, transform.TreeIdentity, error) {
		children, count := e.Children(), 0
		switch e := e.(type) {
		case *expression.Convert:
			if types.IsJSON(e.Type(ctx)) {
				count = 1
			}
		case *bounded:
			count = documentArguments[e.name]
		case sql.FunctionExpression:
			count = documentArguments[e.FunctionName()]
		}
		isText := func(child sql.Expression) bool {
			_, done := child.(exactJSON)
			return !done && types.IsText(child.Type(ctx))
		}
		if count = min(count, len(children)); !slices.ContainsFunc(children[:count], isText) {
			return e, transform.SameTree, nil
		}
		children = slices.Clone(children)
		for i, child := range children[:count] {
			children[i] = exactJSON{child}
		}
		e, err := e.WithChildren(ctx, children...)
		return e, transform.NewTree, err
	})
	if same == transform.SameTree {
		return none, err
	}
	return exact, err
}

// insertExactly has an INSERT read the texts for its JSON columns exactly.
func insertExactly(ctx *sql.Context, n *plan.InsertInto) (err error) {
	columns := n.Destination.Schema(ctx)
	source, ok := n.Source.(*plan.Project)
	if !ok || len(source.Projections) != len(columns) || !slices.ContainsFunc(columns, func(c *sql.Column) bool { return types.IsJSON(c.Type) }) {
		return nil
	}
	projections := slices.Clone(source.Projections)
	for i, e := range projections {
		if _, given := e.(*expression.GetField); given && types.IsJSON(columns[i].Type) {
			projections[i] = exactJSON{e}
		}
	}
	n.Source, err = source.WithExpressions(ctx, projections...)
	return err
}
