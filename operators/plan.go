package operators

import (
	"context"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// Plan is a bound query. It is immutable, and may run many times at once.
type Plan struct {
	query   *plan.Plan
	explain bool
	// lookup is the index that gives the keys, if any. Only EXPLAIN uses it.
	lookup *plan.Lookup
}

// Compile parses a query, and binds it to its parameters and to the table that lookup returns. The same inputs give the same plan on every node.
func Compile(ctx context.Context, sql string, args []value.Value, lookup func(name string) (*schema.Table, error)) (p *Plan, err error) {
	defer errs.Recover(&err)
	parsed, err := sqlparse.Parse(ctx, sql)
	if err != nil {
		return nil, err
	}
	name, err := plan.TableOf(parsed)
	if err != nil {
		return nil, err
	}
	table, err := lookup(name)
	if err != nil {
		return nil, err
	}
	query, err := plan.New(ctx, parsed, table, args)
	if err != nil {
		return nil, err
	}
	return &Plan{query: query, explain: parsed.Explain}, nil
}

// Query returns the bound query, from which the caller learns what to read.
func (p *Plan) Query() *plan.Plan { return p.query }

// Keys returns exactly the keys to read, unless an index narrows them. It is empty if the query needs no row.
func (p *Plan) Keys() key.Ranges {
	if p.readsNothing() {
		return nil
	}
	return p.query.Keys
}

// With returns a copy of the plan for a run that gets its keys from an index.
func (p *Plan) With(lookup *plan.Lookup) *Plan {
	with := *p
	with.lookup = lookup
	return &with
}

func (p *Plan) readsNothing() bool { return p.explain || p.query.Limit == 0 }

// Columns describes the final result.
func (p *Plan) Columns() []schema.Column {
	if p.explain {
		return []schema.Column{{Name: "plan", Type: value.Type{Kind: value.String}, NotNull: true}}
	}
	return slices.Clone(p.query.Columns)
}

// PartialColumns describes a partial result.
func (p *Plan) PartialColumns() []schema.Column {
	if spec := p.query.Aggregation; spec != nil {
		return numbered(spec.PartialTypes())
	}
	return numbered(expr.Types(p.query.Outputs))
}

func numbered(types []value.Type) []schema.Column {
	columns := make([]schema.Column, len(types))
	for i, t := range types {
		columns[i] = schema.Column{Name: fmt.Sprint("c", i), Type: t}
	}
	return columns
}
