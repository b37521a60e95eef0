//go:build linux

package main

import (
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/tools/workload/readonly"
)

// A step with "each" in its name does ten times the work at the larger size, and the others the same.
const (
	rowsEach    = 128
	commits     = 1000
	commitsEach = 200
)

func (t *trial) create(table string) error {
	return t.db.CreateTable(t.ctx, kivi.Schema{Name: table, Key: []string{"id"}, Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "n", Type: kivi.Int64}}})
}

func (t *trial) fill(table string, from int) error {
	return t.db.Update(t.ctx, func(tx *kivi.Txn) (err error) {
		for id := from; id < from+rowsEach && err == nil; id++ {
			err = tx.Put(table, id, 0)
		}
		return err
	})
}

func (t *trial) increment(db *kivi.DB, table string, id int) error {
	return db.Run(t.ctx, kivi.TxnOptions{}, func(tx *kivi.Txn) error {
		row, err := tx.Get(table, id)
		if err != nil {
			return err
		}
		return tx.Put(table, id, row.Int64(1)+1)
	})
}

func (t *trial) expect(want int64, tables ...string) error {
	for _, table := range tables {
		var sum int64
		err := readonly.QueryRow(t.ctx, t.db, "SELECT sum(n) FROM "+table, &sum)
		if want -= sum; err != nil {
			return err
		}
	}
	if want != 0 {
		return fmt.Errorf("the sum is short by %d", want)
	}
	return nil
}

func manyTables(t *trial, n int) error {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprint("t", i)
	}
	t.time("Create each", n, func(i int) error { return t.create(names[i]) })
	t.time("Fill each", n, func(i int) error { return t.fill(names[i], 0) })
	t.time("1,000 commits", commits, func(i int) error { return t.increment(t.db, names[i*n/commits], 0) })
	t.time("Query each", 1, func(int) error { return t.expect(commits, names...) })
	if err := t.rest(); err != nil {
		return err
	}
	t.time("Drop each", n, func(i int) error { return t.db.DropTable(t.ctx, names[i]) })
	return t.err
}

func manyPartitions(t *trial, n int) error {
	t.err = t.create("t")
	t.time("Fill each", n, func(i int) error { return t.fill("t", i*rowsEach) })
	var due []kivi.Partition
	t.time("Split off each", n-1, func(int) (err error) {
		if len(due) == 0 {
			if due, err = t.db.Partitions(t.ctx, "t"); err != nil {
				return err
			}
		}
		err, due = t.db.Split(t.ctx, due[0].ID), due[1:]
		return err
	})
	t.time("1,000 commits", commits, func(i int) error { return t.increment(t.db, "t", i*n*rowsEach/commits) })
	t.time("A query of each, 10 times", 10, func(int) error { return t.expect(commits, "t") })
	return t.rest()
}

func manyClients(t *trial, n int) (err error) {
	clients := make([]*kivi.DB, n/factor)
	t.err = t.create("t")
	for from := 0; from < len(clients) && t.err == nil; from += rowsEach {
		t.err = t.fill("t", from)
	}
	for i := range clients {
		if clients[i] = t.db; t.nodes != nil {
			if clients[i], err = client.Dial(t.ctx, t.nodes[0].Addr(), client.Options{}); err != nil {
				return err
			}
			defer func() { err = errors.Join(err, clients[i].Close()) }()
		}
	}
	t.time("200 commits by each, all at once", 1, func(int) error {
		var all errgroup.Group
		for id, db := range clients {
			all.Go(func() (err error) {
				for i := 0; i < commitsEach && err == nil; i++ {
					err = t.increment(db, "t", id)
				}
				return err
			})
		}
		return all.Wait()
	})
	t.memory()
	return errors.Join(t.err, t.expect(int64(len(clients))*commitsEach, "t"))
}
