//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"context"
	"errors"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

// systemTable has the databases, the views, the leases of temporary tables, and how far each counter has been used.
// It is made when it is first needed.
const systemTable = "_kivi_sql"

// The kinds of its rows.
const (
	databaseKind = "database"
	leaseKind    = "lease"
	viewKind     = "view"
	counterKind  = "counter"
)

var systemSchema = kivi.Schema{
	Name:    systemTable,
	Columns: []kivi.Column{{Name: "kind", Type: kivi.String}, {Name: "name", Type: kivi.String}, {Name: "value", Type: kivi.String}},
	Key:     []string{"kind", "name"},
}

// updateSystem commits a change of the table, apart from any session's transaction.
func (f *Front) updateSystem(ctx context.Context, change func(*kivi.Txn) error) error {
	err := f.db.Run(ctx, kivi.TxnOptions{Strict: true}, change)
	if !errors.Is(err, errs.ErrNoTable) {
		return err
	}
	// Another front may be making it too.
	unmade := f.db.CreateTable(ctx, systemSchema)
	if err = f.db.Run(ctx, kivi.TxnOptions{Strict: true}, change); errors.Is(err, errs.ErrNoTable) {
		return cmp.Or(unmade, err)
	}
	return err
}

type systemEntry struct{ name, value string }

// systemEntries returns the rows of one kind.
func (f *Front) systemEntries(ctx context.Context, kind string) (entries []systemEntry, _ error) {
	err := f.db.View(ctx, func(tx *kivi.Txn) error {
		entries = nil
		found, err := tx.Query("SELECT name, value FROM "+systemTable+" WHERE kind = ? ORDER BY name", kind)
		if err != nil {
			return err
		}
		for found.Next() {
			entries = append(entries, systemEntry{string(found.Row().Bytes(0)), string(found.Row().Bytes(1))})
		}
		return found.Err()
	})
	if absent(err) {
		return nil, nil
	}
	return entries, err
}

// absent reports whether a read of the table has found nothing.
func absent(err error) bool {
	return errors.Is(err, errs.ErrNoTable) || errors.Is(err, kivi.ErrNotFound)
}
