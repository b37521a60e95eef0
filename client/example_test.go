package client_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/server"
)

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// The node runs in this process here. A program that only dials does not link it.
func ExampleDial() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "kivi")
	must(err)
	defer func() { must(os.RemoveAll(dir)) }()
	node, err := server.Start(ctx, server.Options{Dir: dir, Listen: "127.0.0.1:0"})
	must(err)
	defer func() { must(node.Close()) }()

	db, err := client.Dial(ctx, node.Addr(), client.Options{})
	must(err)
	cluster, err := db.Nodes(ctx)
	must(err)
	for _, member := range cluster.Nodes {
		fmt.Println("node", member.ID, "is", member.State)
	}
	must(db.Close())

	// Output: node 1 is up
}
