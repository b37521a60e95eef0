//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"errors"
	"io"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/sqltypes"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// copier fills the new version of a table, in a transaction of its own. Nobody can write to the table meanwhile, and Close swaps the two.
type copier struct {
	table     *table
	successor *sqltable.Definition
	// enum names a new ENUM column that is NOT NULL and has no default. The engine gives it no member, and MySQL the first.
	enum string
	conversion
}

func (t *table) startCopy(ctx *sql.Context, next sqltable.Declaration) (*copier, error) {
	s := sessionOf(ctx)
	next.Name = t.Format.Name
	made, err := next.Table()
	if err != nil {
		return nil, err
	}
	tx, err := s.begin(backend.TxnOptions{Deferred: true, After: s.lastCommit})
	if err == nil {
		_, _, err = s.use(t.Definition)
	}
	if err != nil {
		return nil, err
	}
	tx.copying = true
	format, err := tx.Create(made, t.Format.ID)
	if err != nil {
		return nil, s.abort(s.fail(err))
	}
	c := &copier{table: t}
	if c.successor, err = sqltable.Define(ctx, format); err != nil {
		return nil, err
	}
	c.successor.Name = t.Name()
	return c, c.bindGenerated(ctx)
}

func (c *copier) Insert(ctx *sql.Context, r sql.Row) error {
	s := sessionOf(ctx)
	if c.enum != "" {
		r[c.successor.Find(c.enum)] = uint16(1)
	}
	if err := cmp.Or(c.convert(ctx, r), checkZeroDates(ctx, c.successor, nil, r)); err != nil {
		return err
	}
	k, data, err := s.front.encodeNew(ctx, c.successor, r)
	if err == nil {
		err = insert(s.tx, c.successor.Format, k, data)
	}
	if errors.Is(err, errs.ErrDuplicateKey) && !c.successor.Format.HiddenKey && len(c.table.Key) == 0 {
		return c.table.duplicateIn(ctx, sql.ErrPrimaryKeyViolation.Wrap(err), c.successor, data)
	} else if errors.Is(err, errs.ErrDuplicateKey) {
		return c.table.duplicateIn(ctx, sql.ErrUniqueKeyViolation.Wrap(err), c.successor, data)
	}
	return s.fail(err)
}

func (*copier) StatementBegin(*sql.Context)          {}
func (*copier) StatementComplete(*sql.Context) error { return nil }

func (*copier) DiscardChanges(ctx *sql.Context, _ error) error {
	sessionOf(ctx).rollback()
	return nil
}

func (c *copier) Close(ctx *sql.Context) error {
	s := sessionOf(ctx)
	if s.statement.conversion = nil; s.tx == nil {
		return nil
	}
	s.tx.copying = false
	if err := s.commit(); err != nil {
		return err
	}
	s.front.definitions.Delete(c.table.Format.ID)
	return cmp.Or(s.relockTables(ctx), c.table.reload(ctx))
}

// copyTo changes the table's declaration by copying its rows. The columns that stay keep their values.
func (t *table) copyTo(ctx *sql.Context, next sqltable.Declaration) error {
	c, err := t.startCopy(ctx, next)
	if err != nil {
		return err
	}
	all, err := t.scan(ctx, backend.Scan{}, nil)
	sources := t.Sources(next)
	for err == nil {
		var old sql.Row
		if old, err = all.Next(ctx); err != nil {
			break
		}
		r := make(sql.Row, len(sources))
		for i, source := range sources {
			if source >= 0 {
				r[i] = old[source]
			}
		}
		err = c.Insert(ctx, r)
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	return c.Close(ctx)
}

// ShouldRewriteTable has the engine convert the values of a column, unless its new type is the same or a longer string.
func (*table) ShouldRewriteTable(_ *sql.Context, _, _ sql.PrimaryKeySchema, before, after *sql.Column) bool {
	if before == nil || after == nil {
		return false
	}
	if after.Generated != nil || after.AutoIncrement && !before.AutoIncrement {
		return true
	}
	short, wasString := before.Type.(sql.StringType)
	long, isString := after.Type.(sql.StringType)
	if wasString && isString && short.Type() == long.Type() && short.Type() != sqltypes.Binary {
		return short.Collation() != long.Collation() || short.MaxCharacterLength() > long.MaxCharacterLength()
	}
	return !before.Type.Equals(after.Type)
}

// movesMembers reports whether the bits of a SET, which the engine would keep, would mean other members in the new type.
func movesMembers(before, after sql.Type) bool {
	old, wasSet := before.(sql.SetType)
	next, isSet := after.(sql.SetType)
	return wasSet && isSet && !slices.Equal(old.Values(), next.Values()[:min(len(old.Values()), len(next.Values()))])
}

func (t *table) RewriteInserter(ctx *sql.Context, old, columns sql.PrimaryKeySchema, before, after *sql.Column, keyParts []sql.IndexColumn) (inserter sql.RowInserter, err error) {
	if before != nil && after != nil && movesMembers(before.Type, after.Type) {
		return nil, unsupported("a change of a SET other than adding members at its end")
	}
	err = changeSchema(ctx, func() error {
		err := cmp.Or(t.reload(ctx), sessionOf(ctx).collateBinary(t.Collation(), columns.Schema...))
		if err == nil && len(old.PkOrdinals) > 0 && len(columns.PkOrdinals) == 0 {
			err = sql.ValidatePrimaryKeyDrop(ctx, t, old)
		}
		if err != nil {
			return err
		}
		next := t.Clone()
		if before != nil && after != nil {
			next.Rename(before.Name, after.Name)
		}
		if len(keyParts) > 0 {
			next.Key = slices.Clone(keyParts)
		}
		next.SetColumns(columns.Schema)
		next.SetKey(columns)
		if autoColumn(&t.Declaration) == nil {
			next.Counter = sqltable.NewCounter(1)
			sessionOf(ctx).front.counters.Delete(t.Counter)
		}
		if err := t.checkReferenced(ctx, next); err != nil {
			return err
		}
		c, err := t.startCopy(ctx, next)
		if err != nil {
			return err
		}
		if before == nil && after != nil && types.IsEnum(after.Type) && !after.Nullable && after.Default == nil && after.Generated == nil {
			c.enum = after.Name
		}
		if before != nil && after != nil {
			c.at = t.Find(before.Name)
			c.from, c.to = t.Columns[c.at], c.successor.Columns[c.successor.Find(after.Name)]
			sessionOf(ctx).statement.conversion = &c.conversion
		}
		inserter = c
		return nil
	})
	return inserter, err
}
