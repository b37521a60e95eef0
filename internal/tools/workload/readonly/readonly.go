// Package readonly runs a benchmark's queries, each in a read-only transaction of its own.
package readonly

import (
	"context"
	"errors"

	"github.com/kivi-engine/kivi"
)

// Query calls visit with each row of a query, and stops at the first error.
func Query(ctx context.Context, db *kivi.DB, visit func(kivi.Row) error, sql string, args ...any) error {
	return db.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Query(sql, args...)
		if err != nil {
			return err
		}
		for err == nil && rows.Next() {
			err = visit(rows.Row())
		}
		return errors.Join(err, rows.Err())
	})
}

// QueryRow scans the only row of a query into dest.
func QueryRow(ctx context.Context, db *kivi.DB, sql string, dest ...any) error {
	found := false
	err := Query(ctx, db, func(row kivi.Row) error {
		found = true
		return row.Scan(dest...)
	}, sql)
	if err == nil && !found {
		return errors.New("the query gave no row")
	}
	return err
}
