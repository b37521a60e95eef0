package server_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/server"
)

func stopOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A node runs in this process, and a client reaches it over the network.
func ExampleStart() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "kivi")
	stopOn(err)
	defer func() { stopOn(os.RemoveAll(dir)) }()

	node, err := server.Start(ctx, server.Options{Dir: dir, Listen: "127.0.0.1:0"})
	stopOn(err)
	db, err := client.Dial(ctx, node.Addr(), client.Options{})
	stopOn(err)

	stopOn(db.CreateTable(ctx, kivi.Schema{
		Name:    "cities",
		Columns: []kivi.Column{{Name: "code", Type: kivi.String}, {Name: "name", Type: kivi.String}},
		Key:     []string{"code"},
	}))
	stopOn(db.Update(ctx, func(tx *kivi.Txn) error { return tx.Insert("cities", "MAD", "Madrid") }))
	stopOn(db.View(ctx, func(tx *kivi.Txn) error {
		city, err := tx.Get("cities", "MAD")
		if err == nil {
			fmt.Println(city.Text(1))
		}
		return err
	}))
	stopOn(db.Close())
	stopOn(node.Close())

	// Output: Madrid
}
