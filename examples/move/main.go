// Move starts two nodes, and times the move of a partition between them while a writer goes on.
// For throughput and percentiles, see kivi bench move.
//
//	go run ./examples/move
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/server"
)

const rows = 100_000

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) (err error) {
	dir, err := os.MkdirTemp("", "kivi")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	origin, err := server.Start(ctx, server.Options{Dir: filepath.Join(dir, "a"), Listen: "127.0.0.1:0"})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, origin.Close()) }()
	// The table is made before the second node joins, so it starts on the first.
	partition, err := fill(ctx, origin.DB())
	if err != nil {
		return err
	}
	destination, err := server.Start(ctx, server.Options{Dir: filepath.Join(dir, "b"), Listen: "127.0.0.1:0", Join: origin.Addr()})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, destination.Close()) }()
	return measure(ctx, out, origin.DB(), partition, destination.Addr())
}

// fill makes a table, and returns its one partition.
func fill(ctx context.Context, db *kivi.DB) (kivi.PartitionID, error) {
	if err := db.CreateTable(ctx, kivi.Schema{
		Name:    "counters",
		Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "n", Type: kivi.Int64}},
		Key:     []string{"id"},
	}); err != nil {
		return 0, err
	}
	if err := db.Update(ctx, func(tx *kivi.Txn) (err error) {
		for id := 0; id < rows && err == nil; id++ {
			err = tx.Put("counters", id, 0)
		}
		return err
	}); err != nil {
		return 0, err
	}
	partitions, err := db.Partitions(ctx, "counters")
	if err != nil {
		return 0, err
	}
	return partitions[0].ID, nil
}

// measure commits one row after another until the move ends.
func measure(ctx context.Context, out io.Writer, db *kivi.DB, partition kivi.PartitionID, to string) error {
	start := time.Now()
	moved := make(chan error, 1)
	go func() { moved <- db.Move(ctx, partition, to) }()
	var slowest time.Duration
	for commits := 1; ; commits++ {
		began := time.Now()
		if err := db.Update(ctx, func(tx *kivi.Txn) error { return tx.Put("counters", commits%rows, commits) }); err != nil {
			return errors.Join(err, <-moved)
		}
		slowest = max(slowest, time.Since(began))
		select {
		case err := <-moved:
			if err == nil {
				_, err = fmt.Fprintf(out, "moved %d rows in %d ms, beside %d commits; the slowest took %d ms\n",
					rows, time.Since(start).Milliseconds(), commits, slowest.Milliseconds())
			}
			return err
		default:
		}
	}
}
