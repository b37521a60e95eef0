package kivi_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
)

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// bank returns a database in memory with three accounts.
func bank(ctx context.Context) *kivi.DB {
	db, err := engine.Open("", engine.Options{InMemory: true})
	must(err)
	must(db.CreateTable(ctx, kivi.Schema{
		Name:    "accounts",
		Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "owner", Type: kivi.String}, {Name: "balance", Type: kivi.Int64}},
		Key:     []string{"id"},
		Indexes: []kivi.Index{{Name: "by_owner", Columns: []string{"owner"}}},
	}))
	must(db.Update(ctx, func(tx *kivi.Txn) error {
		return errors.Join(tx.Insert("accounts", 1, "south", 100), tx.Insert("accounts", 2, "north", 50), tx.Insert("accounts", 3, "south", 7))
	}))
	return db
}

// Both rows change, or neither. On a conflict, Update calls the function again.
func ExampleDB_Update() {
	ctx := context.Background()
	db := bank(ctx)
	defer func() { must(db.Close()) }()

	add := func(tx *kivi.Txn, id, amount int64) error {
		account, err := tx.Get("accounts", id)
		if err != nil {
			return err
		}
		return tx.Set("accounts", []any{id}, map[string]any{"balance": account.Int64(2) + amount})
	}
	for _, to := range []int64{2, 9} {
		err := db.Update(ctx, func(tx *kivi.Txn) error { return errors.Join(add(tx, 1, -30), add(tx, to, 30)) })
		fmt.Println("no such account:", errors.Is(err, kivi.ErrNotFound))
	}
	must(db.View(ctx, func(tx *kivi.Txn) error {
		account, err := tx.Get("accounts", 1)
		fmt.Println("left:", account.Int64(2))
		return err
	}))

	// Output:
	// no such account: false
	// no such account: true
	// left: 70
}

func ExampleTxn_Scan() {
	ctx := context.Background()
	db := bank(ctx)
	defer func() { must(db.Close()) }()

	must(db.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Scan("accounts", kivi.Range{Index: "by_owner", Limit: 2})
		if err != nil {
			return err
		}
		for rows.Next() {
			fmt.Println(rows.Row().Text(1), rows.Row().Int64(0))
		}
		return rows.Err()
	}))

	// Output:
	// north 2
	// south 1
}

func ExampleStructs() {
	ctx := context.Background()
	db := bank(ctx)
	defer func() { must(db.Close()) }()

	type holding struct {
		Owner string
		Total int64
	}
	must(db.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Query("SELECT owner, sum(balance) AS total FROM accounts GROUP BY owner ORDER BY total DESC")
		if err != nil {
			return err
		}
		for h, err := range kivi.Structs[holding](rows) {
			if err != nil {
				return err
			}
			fmt.Printf("%+v\n", h)
		}
		return nil
	}))

	// Output:
	// {Owner:south Total:107}
	// {Owner:north Total:50}
}
