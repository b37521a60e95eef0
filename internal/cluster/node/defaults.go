package node

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/binder"
)

// withDefaults returns a copy of a new table in which the defaults have their values.
func withDefaults(ctx context.Context, table *schema.Table) (_ *schema.Table, err error) {
	table = table.Clone()
	for i := 0; i < len(table.Columns) && err == nil; i++ {
		table.Columns[i].Default, err = computeDefault(ctx, table.Name, table.Columns[i])
	}
	return table, err
}

// computeDefault returns the default of a new column with the value of its text. A value that the caller has sent is ignored.
func computeDefault(ctx context.Context, table string, c schema.Column) (*schema.Default, error) {
	// A wrong type is for the validation of the schema to report.
	if c.Default == nil || !c.Type.Kind.Valid() || c.Type.Scale > value.DecimalDigits {
		return c.Default, nil
	}
	v, err := binder.Constant(ctx, c.Default.Text, c.Type)
	if err != nil {
		return nil, fmt.Errorf("table %.80q, column %.80q: the default %.80q: %w", table, c.Name, c.Default.Text, err)
	}
	return &schema.Default{Text: c.Default.Text, Value: v}, nil
}
