package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/txn"
)

// Define implements backend.DB.
func (c *schemaChanger) Define(ctx context.Context, request backend.Definition) (rows int64, _ error) {
	parsed, err := sqlparse.Parse(ctx, request.SQL)
	switch {
	case err != nil:
		return 0, err
	case parsed.Definition == nil:
		return 0, errors.New("the statement is not CREATE, ALTER or DROP")
	case len(request.Args) != parsed.Parameters:
		return 0, fmt.Errorf("wrong number of parameters: the query has %d, and got %d", parsed.Parameters, len(request.Args))
	}
	d := parsed.Definition
	if needless, err := c.needless(ctx, d); needless || err != nil {
		return 0, err
	}
	if d.Query == nil {
		err = c.define(ctx, d)
	} else {
		_, err = c.manager.Do(ctx, request.After, func(tx *txn.Txn) (err error) {
			rows, err = tx.CreateAs(parsed, request.Args)
			return err
		})
	}
	if err == nil {
		return rows, nil
	}
	// Another statement may have done the same meanwhile.
	if needless, _ := c.needless(ctx, d); needless {
		return 0, nil
	}
	return 0, err
}

// needless reports whether IF EXISTS or IF NOT EXISTS leaves a statement nothing to do.
func (c *schemaChanger) needless(ctx context.Context, d *sqlparse.Definition) (bool, error) {
	if !d.IfTable && !d.IfName {
		return false, nil
	}
	tables, err := c.Tables(ctx)
	if err != nil {
		return false, err
	}
	if d.Action == sqlparse.DropIndex {
		return tablesWithIndex(tables, d) == nil, nil
	}
	i := slices.IndexFunc(tables, func(t *schema.Table) bool { return strings.EqualFold(t.Name, d.Table) })
	switch {
	case d.Action == sqlparse.CreateTable:
		return i >= 0, nil
	case i < 0:
		return d.IfTable, nil
	case d.Action == sqlparse.CreateIndex:
		return tablesWithIndex(tables, d) != nil, nil
	case d.Action == sqlparse.DropForeignKey:
		return d.IfName && tables[i].FindForeignKey(d.Name) < 0, nil
	default:
		return d.IfName && tables[i].Find(d.Name) >= 0 == (d.Action == sqlparse.AddColumn), nil
	}
}

// tablesWithIndex returns the names of the tables that have the index which a statement names.
func tablesWithIndex(tables []*schema.Table, d *sqlparse.Definition) (names []string) {
	for _, t := range tables {
		if _, missing := t.NeedIndex(d.Name); missing == nil && (d.Table == "" || strings.EqualFold(t.Name, d.Table)) {
			names = append(names, t.Name)
		}
	}
	return names
}

var changeActions = map[sqlparse.Action]schema.Action{
	sqlparse.RenameTable: schema.RenameTable, sqlparse.AddColumn: schema.AddColumn, sqlparse.DropColumn: schema.DropColumn,
	sqlparse.RenameColumn: schema.RenameColumn, sqlparse.CreateIndex: schema.AddIndex, sqlparse.DropIndex: schema.DropIndex,
	sqlparse.AddForeignKey: schema.AddForeignKey, sqlparse.DropForeignKey: schema.DropForeignKey,
}

func (c *schemaChanger) define(ctx context.Context, d *sqlparse.Definition) (err error) {
	change := schema.Change{Table: d.Table, Action: changeActions[d.Action], Name: d.Name, NewName: d.NewName}
	switch d.Action {
	case sqlparse.CreateTable:
		table, err := declaredTable(d)
		if err != nil {
			return err
		}
		return c.CreateTable(ctx, table)
	case sqlparse.DropTable:
		return c.DropTable(ctx, d.Table)
	case sqlparse.AddColumn:
		change.NotNull, change.Default = d.Columns[0].NotNull, schema.NewDefault(d.Columns[0].Default)
		change.Type, err = declaredType(d.Columns[0].Type)
	case sqlparse.CreateIndex:
		change.Columns, change.Unique = d.Indexes[0].Columns, d.Indexes[0].Unique
	case sqlparse.AddForeignKey:
		change.ForeignKey, change.Columns = d.ForeignKeys[0].ForeignKey, d.ForeignKeys[0].Names
	case sqlparse.DropIndex:
		change.Table, err = c.tableOfIndex(ctx, d)
	default:
	}
	if err != nil {
		return err
	}
	return c.Alter(ctx, change)
}

// tableOfIndex finds the table of a DROP INDEX. The name of an index is unique only within its table.
func (c *schemaChanger) tableOfIndex(ctx context.Context, d *sqlparse.Definition) (string, error) {
	if d.Table != "" {
		return d.Table, nil
	}
	tables, err := c.Tables(ctx)
	switch names := tablesWithIndex(tables, d); {
	case err != nil:
		return "", err
	case names == nil:
		return "", fmt.Errorf("no table has an index %q", d.Name)
	case len(names) > 1:
		return "", fmt.Errorf("tables %q and %q both have an index %q; write DROP INDEX name ON table", names[0], names[1], d.Name)
	default:
		return names[0], nil
	}
}

func declaredTable(d *sqlparse.Definition) (t *schema.Table, err error) {
	columns := make([]schema.Column, len(d.Columns))
	for i, c := range d.Columns {
		columns[i] = schema.Column{Name: c.Name, NotNull: c.NotNull, Default: schema.NewDefault(c.Default)}
		if columns[i].Type, err = declaredType(c.Type); err != nil {
			return nil, err
		}
	}
	if t, err = schema.New(d.Table, columns, d.Key); err != nil {
		return nil, err
	}
	for _, declared := range d.Indexes {
		x, err := t.NewIndex(cmp.Or(declared.Name, strings.Join(declared.Columns, "_")+"_key"), declared.Columns, declared.Unique)
		if err != nil {
			return nil, err
		}
		t.Indexes = append(t.Indexes, x)
	}
	for _, k := range d.ForeignKeys {
		if err := t.AddForeignKey(k.ForeignKey, k.Names); err != nil {
			return nil, err
		}
	}
	return t, t.Validate()
}

// declaredType returns the column type that a cast names.
func declaredType(cast *sqlparse.Node) (value.Type, error) {
	var sizes []int64
	for _, arg := range cast.Args[1:] {
		size, err := strconv.ParseInt(arg.Text, 10, 64)
		if err != nil {
			return value.Type{}, arg.At.Errorf("the size of a type is a whole number, not %.40s", arg.Text)
		}
		sizes = append(sizes, size)
	}
	switch t, _, err := expr.TypeNamed(cast.Text, sizes); {
	case err != nil:
		return t, cast.At.Errorf("%w", err)
	case t.Kind == value.WideDecimal:
		return t, cast.At.Errorf("a decimal column has at most %d digits", value.DecimalDigits)
	case !t.Kind.Valid():
		return t, cast.At.Errorf("no column can have the type %s", cast.Text)
	default:
		return t, nil
	}
}
