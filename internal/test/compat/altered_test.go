package compat

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const loadedRows = 3000

var (
	byCode = kivi.Index{Name: "by_code", Columns: []string{"code"}, Unique: true}
	bySize = kivi.Index{Name: "by_size", Columns: []string{"size", "added"}}
	expiry = kivi.Expiry{Column: "seen", After: forever}
	seen   = time.Date(2020, 2, 29, 12, 0, 0, 0, time.UTC)
)

// sizeOf has few bits and no pattern, which suits the narrow codec and not S2.
func sizeOf(id int64) int64 { return int64(uint32(id*id) * 2654435761 >> 28) }

// writeAltered leaves a table that was loaded in bulk, and has had every change of schema and a range deleted.
func writeAltered(t *testing.T, db *kivi.DB) {
	ctx, source := t.Context(), open(t, "", engine.Options{InMemory: true})
	loaded := kivi.Schema{Name: "loaded", Key: []string{"id"}, Columns: []kivi.Column{
		{Name: "id", Type: kivi.Int64}, {Name: "dropped", Type: kivi.Bool}, {Name: "label", Type: kivi.String}, {Name: "size", Type: kivi.Int64}, {Name: "seen", Type: kivi.Timestamp},
	}}
	check.OK(t, source.CreateTable(ctx, loaded))
	check.OK(t, source.Update(ctx, func(tx *kivi.Txn) (err error) {
		for id := range int64(loadedRows) {
			err = errors.Join(err, tx.Put("loaded", id, true, fmt.Sprint("c", id), sizeOf(id), seen))
		}
		rows, scanErr := tx.Scan("loaded", kivi.Range{})
		check.OK(t, errors.Join(err, scanErr))
		_, err = db.CreateTableFrom(ctx, loaded, rows.Arrow())
		return err
	}))
	deleteIDs(t, db, "loaded", 100, 200)
	check.OK(t, errors.Join(
		db.RenameTable(ctx, "loaded", "altered"), db.DropColumn(ctx, "altered", "dropped"), db.RenameColumn(ctx, "altered", "label", "code"),
		db.AddColumn(ctx, "altered", kivi.Column{Name: "added", Type: kivi.Date}), db.SetExpiry(ctx, "altered", expiry),
		db.CreateIndex(ctx, "altered", byCode), db.CreateIndex(ctx, "altered", bySize),
	))
}

func deleteIDs(t *testing.T, db *kivi.DB, table string, from, to int) {
	check.OK(t, db.Update(t.Context(), func(tx *kivi.Txn) error { return tx.DeleteRange(table, []any{from}, []any{to}) }))
}

// changeAltered makes the changes that stay in the log.
func changeAltered(t *testing.T, db *kivi.DB) {
	deleteIDs(t, db, "altered", 300, 305)
	check.OK(t, db.Update(t.Context(), func(tx *kivi.Txn) error {
		return tx.Set("altered", []any{7}, map[string]any{"added": seen.Truncate(24 * time.Hour)})
	}))
}

func checkAltered(t *testing.T, db *kivi.DB) {
	t.Helper()
	s := schemaOf(t, db, "altered")
	check.Equal(t, fmt.Sprint(s.Indexes, s.Expiry), fmt.Sprint([]kivi.Index{byCode, bySize}, expiry))
	var want []string
	for id := range int64(loadedRows) {
		row := []any{id, fmt.Sprint("c", id), sizeOf(id), seen, nil}
		if id == 7 {
			row[4] = seen.Truncate(24 * time.Hour)
		}
		if (id < 100 || id >= 200) && (id < 300 || id >= 305) {
			want = append(want, fmt.Sprintf("%#v", row))
		}
	}
	check.Equal(t, read(t, db, time.Time{}, "SELECT id, code, size, seen, added FROM altered"), want)
	check.OK(t, db.View(t.Context(), func(tx *kivi.Txn) error {
		for _, index := range s.Indexes {
			rows, err := tx.Scan("altered", kivi.Range{Index: index.Name})
			check.OK(t, err)
			count := 0
			for _, err := range rows.All() {
				check.OK(t, err)
				count++
			}
			check.Equal(t, count, len(want))
		}
		return nil
	}))
}
