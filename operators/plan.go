// Package operators runs a query on column batches.
package operators

import (
	"context"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/vector"
)

// Plan is a bound query.
type Plan struct{ table *schema.Table }

// Compile parses and binds a query.
func Compile(sql string, args []value.Value, lookup func(name string) (*schema.Table, error)) (*Plan, error) {
	return nil, fault.Unsupported("queries are not implemented yet")
}

// Table returns the table that the query reads.
func (p *Plan) Table() *schema.Table { return p.table }

// Range returns the keys that can match.
func (p *Plan) Range() key.Range { return key.Range{} }

// Columns describes the final result.
func (p *Plan) Columns() []schema.Column { return nil }

// PartialColumns describes a partial result.
func (p *Plan) PartialColumns() []schema.Column { return nil }

// Partial runs where the rows are.
func (p *Plan) Partial(ctx context.Context, source vector.Source) vector.Stream { return nil }

// Merge runs where the transaction is.
func (p *Plan) Merge(ctx context.Context, next func() (vector.Stream, error)) vector.Stream {
	return nil
}
