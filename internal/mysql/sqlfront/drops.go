//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"errors"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

func (d *database) DropTable(ctx *sql.Context, name string) error {
	found, err := d.find(ctx, name)
	if found == nil {
		return cmp.Or(err, error(sql.ErrTableNotFound.New(name)))
	}
	return changeSchema(ctx, func() error {
		if !found.temporary() {
			return d.front.dropTable(ctx, found.Format)
		}
		t := sessionOf(ctx).temporaries
		t.forget(found.Format.Name)
		t.dropped = append(t.dropped, found.Format)
		return nil
	})
}

func (f *Front) dropTable(ctx *sql.Context, format *row.Format) error {
	if err := f.dropStored(ctx, format); err != nil {
		return err
	}
	f.definitions.Delete(format.ID)
	if definition, unreadable := sqltable.Define(ctx, format); unreadable == nil {
		f.dropCounter(ctx, definition)
	}
	return nil
}

// formats returns the newest versions of the tables with some stored names.
func (f *Front) formats(ctx *sql.Context, chosen func(stored string) bool) (formats []*row.Format, _ error) {
	tx, err := f.backend.Begin(ctx, backend.TxnOptions{ReadOnly: true, Strict: true})
	if err != nil {
		return nil, err
	}
	defer tx.Rollback()
	tables, err := tx.Tables()
	for _, t := range tables {
		if !chosen(t.Name) {
			continue
		}
		if format, err := tx.Table(t.Name); err == nil {
			formats = append(formats, format)
		} else if !errors.Is(err, errs.ErrNoTable) {
			return nil, err
		}
	}
	return formats, err
}

// DropDatabase removes the database itself last, so that it can be dropped again after a failure.
func (p provider) DropDatabase(ctx *sql.Context, name string) error {
	d := p.front.databaseNamed(name)
	if d.prefix == "" {
		return unsupported("dropping the database " + DatabaseName)
	}
	return changeSchema(ctx, func() error {
		if err := d.dropTables(ctx); err != nil {
			return err
		}
		views, err := d.AllViews(ctx)
		if err != nil {
			return err
		}
		err = d.front.updateSystem(ctx, func(tx *kivi.Txn) (err error) {
			for _, view := range views {
				err = cmp.Or(err, tx.Delete(systemTable, viewKind, d.viewKey(view.Name)))
			}
			return cmp.Or(err, tx.Delete(systemTable, databaseKind, d.key()))
		})
		if err != nil {
			return err
		}
		// Another session may have made a table meanwhile.
		return d.dropTables(ctx)
	})
}

func (d *database) dropTables(ctx *sql.Context) error {
	return d.front.dropTables(ctx, func(stored string) bool { return strings.HasPrefix(stored, d.prefix) })
}

// dropTables drops the tables with some stored names.
func (f *Front) dropTables(ctx *sql.Context, chosen func(stored string) bool) error {
	formats, err := f.formats(ctx, chosen)
	for _, format := range formats {
		if failure := f.dropTable(ctx, format); !errors.Is(failure, errs.ErrNoTable) {
			err = cmp.Or(err, failure)
		}
	}
	return err
}
