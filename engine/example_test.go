package engine_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
)

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// The README shows the part of this example between its two marks.
func ExampleOpen() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "kivi")
	must(err)
	defer func() { must(os.RemoveAll(dir)) }()

	// README start
	db, err := engine.Open(dir, engine.Options{})
	must(err)
	must(db.CreateTable(ctx, kivi.Schema{
		Name:    "owners",
		Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "name", Type: kivi.String}},
		Key:     []string{"id"},
	}))
	_, err = db.Exec(ctx, "CREATE TABLE accounts (id BIGINT PRIMARY KEY, owner BIGINT, balance DOUBLE)")
	must(err)
	must(db.Update(ctx, func(tx *kivi.Txn) error {
		return errors.Join(tx.Insert("owners", 7, "north"), tx.Insert("accounts", 1, 7, 10.5))
	}))
	must(db.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Query(`SELECT name, sum(balance) FROM accounts JOIN owners ON owner = owners.id
			WHERE balance > ? GROUP BY name`, 5)
		if err != nil {
			return err
		}
		for rows.Next() {
			fmt.Println(rows.Row().Text(0), rows.Row().Float64(1))
		}
		return rows.Err()
	}))
	must(db.Close())
	// README end

	// Output: north 10.5
}

func ExampleRestore() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "kivi")
	must(err)
	defer func() { must(os.RemoveAll(dir)) }()
	backup, restored := filepath.Join(dir, "backup"), filepath.Join(dir, "restored")

	db, err := engine.Open(filepath.Join(dir, "data"), engine.Options{})
	must(err)
	must(db.CreateTable(ctx, kivi.Schema{Name: "notes", Columns: []kivi.Column{{Name: "text", Type: kivi.String}}}))
	_, err = db.Backup(ctx, backup)
	must(err)
	must(db.Close())

	must(engine.Restore(ctx, backup, restored))
	db, err = engine.Open(restored, engine.Options{ReadOnly: true})
	must(err)
	tables, err := db.Tables(ctx)
	must(err)
	fmt.Println(tables[0].Name)
	must(db.Close())

	// Output: notes
}
