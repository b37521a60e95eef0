//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// reload is refresh outside a transaction.
func (t *table) reload(ctx *sql.Context) error {
	s := sessionOf(ctx)
	defer s.rollback()
	s.statement.altered = true
	return t.refresh(ctx)
}

// refresh replaces the table with the newest one of its name, since one statement may make several changes.
func (t *table) refresh(ctx *sql.Context) error {
	found, err := t.database.find(ctx, t.Name())
	if found == nil {
		return cmp.Or(err, error(sql.ErrTableNotFound.New(t.Name())))
	}
	*t = *newTable(t.database, found)
	return nil
}

// alter changes the declaration: in place if KiVi can, and otherwise by copying the rows.
func (t *table) alter(ctx *sql.Context, change func(*sqltable.Declaration) error) error {
	return changeSchema(ctx, func() error {
		if err := t.reload(ctx); err != nil {
			return err
		}
		next := t.Clone()
		if err := change(&next); err != nil {
			return err
		}
		if err := t.checkReferenced(ctx, next); err != nil {
			return err
		}
		changes, err := t.Changes(next)
		if err == nil && len(changes) == 0 {
			return t.copyTo(ctx, next)
		}
		for i := 0; i < len(changes) && err == nil; i++ {
			err = t.database.front.backend.Alter(ctx, changes[i])
		}
		if errors.Is(err, errs.ErrDuplicateKey) {
			return t.duplicateIn(ctx, sql.ErrUniqueKeyViolation.Wrap(err), nil, nil)
		}
		return cmp.Or(err, t.reload(ctx))
	})
}

// place inserts a column as an order says, or else at a position.
func place(columns sql.Schema, c *sql.Column, order *sql.ColumnOrder, at int) sql.Schema {
	if order != nil && order.First {
		at = 0
	} else if order != nil {
		at = columns.IndexOfColName(order.AfterColumn) + 1
	}
	return slices.Insert(columns, at, c)
}

func (t *table) AddColumn(ctx *sql.Context, c *sql.Column, order *sql.ColumnOrder) error {
	return t.alter(ctx, func(d *sqltable.Declaration) error {
		d.SetColumns(place(d.Schema(""), c, order, len(d.Columns)))
		return nil
	})
}

func (t *table) DropColumn(ctx *sql.Context, name string) error {
	return t.alterColumn(ctx, name, func(d *sqltable.Declaration, at int) { d.SetColumns(slices.Delete(d.Schema(""), at, at+1)) })
}

func (t *table) ModifyColumn(ctx *sql.Context, name string, c *sql.Column, order *sql.ColumnOrder) error {
	return t.alterColumn(ctx, name, func(d *sqltable.Declaration, at int) {
		d.Rename(name, c.Name)
		d.SetColumns(place(slices.Delete(d.Schema(""), at, at+1), c, order, at))
	})
}

func (t *table) alterColumn(ctx *sql.Context, name string, change func(d *sqltable.Declaration, at int)) error {
	return t.alter(ctx, func(d *sqltable.Declaration) error {
		at := d.Find(name)
		if at < 0 {
			return sql.ErrTableColumnNotFound.New(d.Name, name)
		}
		change(d, at)
		return nil
	})
}

func (t *table) CreatePrimaryKey(ctx *sql.Context, columns []sql.IndexColumn) error {
	return t.alter(ctx, func(d *sqltable.Declaration) error {
		d.Key = columns
		return nil
	})
}

func (t *table) DropPrimaryKey(ctx *sql.Context) error { return t.CreatePrimaryKey(ctx, nil) }

func (t *table) CreateIndex(ctx *sql.Context, x sql.IndexDef) error {
	if x.IsSpatial() || x.IsFullText() || x.IsVector() || x.Predicate != nil {
		return errIndexKind
	}
	return t.alter(ctx, func(d *sqltable.Declaration) error {
		if d.DropImplicit(x); d.FindIndex(x.Name) >= 0 {
			return sql.ErrDuplicateKey.New(x.Name)
		}
		d.Indexes = append(d.Indexes, x)
		return nil
	})
}

// ShouldBuildIndex says that KiVi fills an index itself. The engine still offers the rows for a unique index, and they are ignored.
func (*table) ShouldBuildIndex(*sql.Context, sql.IndexDef) (bool, error) { return false, nil }

func (t *table) BuildIndex(*sql.Context, sql.IndexDef) (sql.RowInserter, error) {
	return discardingInserter{t.editor()}, nil
}

type discardingInserter struct{ *editor }

func (discardingInserter) Insert(*sql.Context, sql.Row) error { return nil }

func (t *table) alterIndex(ctx *sql.Context, name string, change func(d *sqltable.Declaration, at int) error) error {
	return t.alter(ctx, func(d *sqltable.Declaration) error {
		at := d.FindIndex(name)
		if at < 0 {
			return sql.ErrIndexNotFound.New(name)
		}
		return change(d, at)
	})
}

func (t *table) DropIndex(ctx *sql.Context, name string) error {
	if strings.EqualFold(name, sqltable.Primary) {
		return t.DropPrimaryKey(ctx)
	}
	return t.alterIndex(ctx, name, func(d *sqltable.Declaration, at int) error {
		d.Indexes = slices.Delete(d.Indexes, at, at+1)
		return nil
	})
}

func (t *table) RenameIndex(ctx *sql.Context, name, newName string) error {
	return t.alterIndex(ctx, name, func(d *sqltable.Declaration, at int) error {
		if other := d.FindIndex(newName); other >= 0 && other != at {
			return sql.ErrDuplicateKey.New(newName)
		}
		d.Indexes[at].Name = newName
		return nil
	})
}

func findCheck(d *sqltable.Declaration, name string) int {
	return slices.IndexFunc(d.Checks, func(c sql.CheckDefinition) bool { return strings.EqualFold(c.Name, name) })
}

func (t *table) CreateCheck(ctx *sql.Context, check *sql.CheckDefinition) error {
	return t.alter(ctx, func(d *sqltable.Declaration) error {
		added := *check
		for number := 1; check.Name == "" && (added.Name == "" || findCheck(d, added.Name) >= 0); number++ {
			added.Name = fmt.Sprint(d.Name, "_chk_", number)
		}
		if findCheck(d, added.Name) >= 0 {
			return sql.ErrDuplicateCheckName.New(added.Name)
		}
		d.Checks = append(d.Checks, added)
		return nil
	})
}

func (t *table) DropCheck(ctx *sql.Context, name string) error {
	return t.alter(ctx, func(d *sqltable.Declaration) error {
		at := findCheck(d, name)
		if at < 0 {
			return sql.ErrUnknownConstraint.New(name)
		}
		d.Checks = slices.Delete(d.Checks, at, at+1)
		return nil
	})
}

func (t *table) ModifyComment(ctx *sql.Context, comment string) error {
	return t.alter(ctx, func(d *sqltable.Declaration) error {
		d.Comment = comment
		return nil
	})
}

func (t *table) ModifyDefaultCollation(ctx *sql.Context, collation sql.CollationID) error {
	return t.alter(ctx, func(d *sqltable.Declaration) error {
		d.Collation = collation
		return nil
	})
}

func (*table) ModifyStoredCollation(*sql.Context, sql.CollationID) error {
	return unsupported("CONVERT TO CHARACTER SET; modify each column")
}
