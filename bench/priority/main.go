// Command priority measures how long small commits take while many heavy queries run, embedded and through a client.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/server"
)

var heavy = []string{
	"SELECT count(DISTINCT a) FROM facts",
	"SELECT a % 1000, sum(b), max(CAST(b AS TEXT)) FROM facts GROUP BY 1",
	"SELECT count(*) FROM facts x JOIN facts y ON x.a = y.id WHERE y.b % 10 = 0",
	"SELECT max(r) FROM (SELECT rank() OVER (ORDER BY a) AS r FROM facts WHERE id % 4 = 0)",
}

func main() {
	queries, rows := flag.Int("queries", 50, "how many queries run at once"), flag.Int("rows", 2_000_000, "the rows of the table that they read")
	duration, gap := flag.Duration("duration", 5*time.Second, "how long each measurement takes"), flag.Duration("gap", 5*time.Millisecond, "the pause between commits")
	flag.Parse()
	for _, served := range []bool{false, true} {
		err := withDatabase(served, func(ctx context.Context, db *kivi.DB) error {
			for _, sql := range []string{
				"CREATE TABLE notes (id BIGINT PRIMARY KEY)", "CREATE TABLE facts (id BIGINT PRIMARY KEY, a BIGINT, b BIGINT)",
				fmt.Sprintf("INSERT INTO facts SELECT range, range * 7919 %% %d, range * 31 %% 100003 FROM range(%[1]d)", *rows),
			} {
				if _, err := db.Exec(ctx, sql); err != nil {
					return err
				}
			}
			return errors.Join(db.Compact(ctx), measure(ctx, db, served, 0, *duration/5, *gap), measure(ctx, db, served, *queries, *duration, *gap))
		})
		if err != nil {
			log.Fatal(err)
		}
	}
}

func withDatabase(served bool, use func(context.Context, *kivi.DB) error) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "kivi-priority")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	var db *kivi.DB
	if served {
		var node *server.Node
		if node, err = server.Start(ctx, server.Options{Dir: dir, Listen: "127.0.0.1:0"}); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, node.Close()) }()
		db, err = client.Dial(ctx, node.Addr(), client.Options{})
	} else {
		db, err = engine.Open(dir, engine.Options{})
	}
	if err != nil {
		return err
	}
	return errors.Join(use(ctx, db), db.Close())
}

func measure(ctx context.Context, db *kivi.DB, served bool, queries int, duration, gap time.Duration) error {
	busy, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	var finished atomic.Int64
	failures := make([]error, queries+1)
	for i := range queries {
		running.Go(func() {
			for busy.Err() == nil && failures[i] == nil {
				if _, err := db.Exec(busy, heavy[i%len(heavy)]); busy.Err() == nil {
					failures[i] = err
					finished.Add(1)
				}
			}
		})
	}
	var took []time.Duration
	for start := time.Now(); time.Since(start) < duration && failures[queries] == nil; time.Sleep(gap) {
		began := time.Now()
		failures[queries] = db.Update(ctx, func(tx *kivi.Txn) error { return tx.Put("notes", len(took)) })
		took = append(took, time.Since(began))
	}
	stop()
	running.Wait()
	slices.Sort(took)
	ms := func(share float64) float64 { return took[int(share*float64(len(took)))].Seconds() * 1000 }
	fmt.Printf("served %-5t %3d queries: median commit %.2f ms, 99th percentile %.2f ms; %d commits, %d queries finished\n",
		served, queries, ms(0.5), ms(0.99), len(took), finished.Load())
	return errors.Join(failures...)
}
