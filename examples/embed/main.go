// Embed keeps accounts in a store inside this process, and moves money between them.
//
//	go run ./examples/embed
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) (err error) {
	dir, err := os.MkdirTemp("", "kivi")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	db, err := engine.Open(dir, engine.Options{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()

	if err := db.CreateTable(ctx, kivi.Schema{
		Name:    "accounts",
		Columns: []kivi.Column{{Name: "owner", Type: kivi.String}, {Name: "balance", Type: kivi.Int64}},
		Key:     []string{"owner"},
	}); err != nil {
		return err
	}
	if err := db.Update(ctx, func(tx *kivi.Txn) error {
		return errors.Join(tx.Insert("accounts", "north", 100), tx.Insert("accounts", "south", 100))
	}); err != nil {
		return err
	}
	// Both rows change or neither does. After a conflict, Update calls the function again.
	if err := db.Update(ctx, func(tx *kivi.Txn) error {
		return errors.Join(add(tx, "north", -30), add(tx, "south", 30))
	}); err != nil {
		return err
	}
	return db.View(ctx, printBalances)
}

func add(tx *kivi.Txn, owner string, amount int64) error {
	account, err := tx.Get("accounts", owner)
	if err != nil {
		return err
	}
	return tx.Put("accounts", owner, account.Int64(1)+amount)
}

func printBalances(tx *kivi.Txn) error {
	rows, err := tx.Query("SELECT owner, balance FROM accounts ORDER BY balance DESC")
	if err != nil {
		return err
	}
	for rows.Next() {
		fmt.Println(rows.Row().Text(0), rows.Row().Int64(1))
	}
	return rows.Err()
}
