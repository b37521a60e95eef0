package txn

import (
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// CreateAs runs CREATE TABLE ... AS, and returns the number of rows. The table gets its name at Commit.
func (tx *Txn) CreateAs(parsed *sqlparse.Statement, args []value.Value) (count int64, err error) {
	if err := checkArguments(parsed, args); err != nil {
		return 0, err
	}
	s := tx.newStatement(args)
	defer s.close()
	defer func() { err = withCause(s.ctx, err) }()
	rows := s.newSpool()
	columns, err := s.collect(parsed.Definition.Query, rows)
	if err != nil {
		return 0, err
	}
	table, err := tableFor(parsed.Definition, columns)
	if err != nil {
		return 0, err
	}
	format, err := tx.Create(table, 0)
	if err != nil {
		return 0, err
	}
	casts, full := newAssigner(s.ctx, format.Table, format.Positions()[:len(columns)]), vector.NewBatch(format.Columns)
	defer casts.frame.Release()
	load := func() error {
		_, err := tx.Load(format, full)
		count, full = count+int64(full.Len), vector.NewBatch(format.Columns)
		return err
	}
	err = eachBatch(s.ctx, rows, func(b *vector.Batch) error {
		cast, err := s.newRows(casts, b)
		if err != nil {
			return err
		}
		if full.AppendLive(&vector.Batch{Len: b.Len, Columns: cast, Live: b.Live}); full.IsFull() {
			return load()
		}
		return nil
	})
	if err == nil {
		err = load()
	}
	return count, err
}

// tableFor returns the schema of a table that holds a query's result. A name that repeats gets a number.
func tableFor(d *sqlparse.Definition, result []schema.Column) (*schema.Table, error) {
	if len(d.Columns) > len(result) {
		return nil, d.Query.At.Errorf("%d columns are named, and the query has %d", len(d.Columns), len(result))
	}
	columns, taken := make([]schema.Column, len(result)), map[string]bool{schema.RowID: true}
	for i, c := range result {
		if i < len(d.Columns) {
			c.Name = d.Columns[i].Name
		}
		columns[i] = schema.Column{Name: c.Name, Type: storedType(c.Type)}
		for number := 1; taken[strings.ToLower(columns[i].Name)]; number++ {
			columns[i].Name = fmt.Sprint(c.Name, "_", number)
		}
		taken[strings.ToLower(columns[i].Name)] = true
	}
	return schema.New(d.Table, columns, nil)
}

// storedType returns the column type for the values of a query's type. A wide decimal must then fit the digits of a column.
func storedType(t value.Type) value.Type {
	if t.Kind == value.WideDecimal {
		return value.Type{Kind: value.Decimal, Scale: min(t.Scale, value.DecimalDigits)}
	}
	return t
}
