// Package plan turns a parsed query into a plan. It resolves the table, the columns and the aliases, substitutes the parameters, checks the types, and
// works out which keys can match. Start with [New]. Every query has the same shape, so a [Plan] is a struct and not a tree:
//
//	scan → filter → [aggregate → having] → project → [distinct] → [sort] → limit
package plan

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// NoLimit is the Limit of a query that has none.
const NoLimit = math.MaxInt64

// Plan is a bound query. It is immutable.
type Plan struct {
	Table *schema.Table
	// Access holds every key that can match. Exactly those must be read, since the filter may not check them again.
	Access
	// Reverse says that the keys are read from the last to the first.
	Reverse bool
	// Reads lists the positions of the table's columns that the query needs.
	Reads []int
	// Filter and Having are nil when they keep everything.
	Filter, Having *expr.Expr
	// Aggregation is nil if there is none. Otherwise Having and Outputs read its results, and not the table.
	Aggregation *aggregate.Spec
	// Outputs holds an expression for each of Columns, and then those that only Order needs.
	Outputs  []*expr.Expr
	Columns  []schema.Column
	Distinct bool
	// Order is empty if the rows need no sorting, which includes an ORDER BY that key order satisfies.
	Order         []SortKey
	Limit, Offset int64
}

// SortKey is one entry of ORDER BY.
type SortKey struct {
	// Output is a position in Outputs.
	Output                 int
	Descending, NullsFirst bool
}

// Wanted returns the number of leading rows that decide the result: the limit plus the offset.
func (p *Plan) Wanted() int64 {
	if p.Limit == 0 {
		return 0
	}
	return p.Limit + min(p.Offset, NoLimit-p.Limit)
}

// New binds a query to its table and its parameters.
func New(ctx context.Context, q *sqlparse.Statement, table *schema.Table, args []value.Value) (*Plan, error) {
	if len(args) != q.Parameters {
		return nil, fmt.Errorf("wrong number of parameters: the query has %d, and got %d", q.Parameters, len(args))
	}
	b := newBinder(ctx, flatten(q.Query), table, args)
	for _, clause := range []func() error{b.expandItems, b.where, b.groupBy, b.outputs, b.having, b.orderBy, b.limit} {
		if err := clause(); err != nil {
			return nil, err
		}
	}
	p := b.plan
	p.planKeys()
	inputs := slices.Clone(p.Outputs)
	if p.Aggregation != nil {
		inputs = p.Aggregation.Inputs()
	}
	p.Reads = expr.Columns(append(inputs, p.Filter)...)
	return p, nil
}
