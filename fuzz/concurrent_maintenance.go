package fuzz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"time"

	"github.com/kivi-engine/kivi"
)

// mostPartitions keeps the fuzzer's table from crowding a cluster.
const mostPartitions = 6

// disturb makes one split, merge, move, flush or compaction, which must be invisible to transactions.
func (c *concurrentRun) disturb(ctx context.Context, rng *rand.Rand) error {
	r := c.handles.Load()
	err := c.reshape(ctx, rng, pick(rng, r.dbs...), r.nodes)
	if err != nil && r.inOutage.Load() {
		// Maintenance may fail when a node stops, as long as no row is lost.
		c.counters.add("concurrent upkeep, failed in an outage", 1)
		return nil
	}
	return err
}

func (c *concurrentRun) reshape(ctx context.Context, rng *rand.Rand, db *kivi.DB, nodes []string) error {
	name := c.table
	if c.harness != nil && rng.IntN(3) == 0 {
		name = accountTable
	} else if c.harness != nil && !c.outages && rng.IntN(2) == 0 {
		name = blocks.Name
	}
	index := name + "." + pick(rng, indexName, groupIndex)
	partitions, err := db.Partitions(ctx, index)
	ofIndex := err == nil && rng.IntN(2) == 0
	if !ofIndex {
		partitions, err = db.Partitions(ctx, name)
	}
	if err != nil {
		return err
	}
	var what string
	i := rng.IntN(len(partitions))
	others := slices.DeleteFunc(slices.Clone(nodes), func(address string) bool { return address == partitions[i].Node })
	switch choice := rng.IntN(8); {
	case choice < 2 && len(partitions) < mostPartitions:
		what, err = "split", db.Split(ctx, partitions[i].ID)
	case choice < 3 && i+1 < len(partitions):
		what, err = "merge", db.Merge(ctx, partitions[i].ID)
	case choice < 6 && len(others) > 0:
		what, err = "move", db.Move(ctx, partitions[i].ID, others[rng.IntN(len(others))])
	case choice == 6 && c.harness != nil && !c.outages:
		what, err = "flush", c.harness.Flush(ctx)
	case choice == 7 && c.harness != nil:
		what, err = "compact", db.Compact(ctx)
	default:
		return nil
	}
	switch {
	case err == nil:
		c.counters.add("concurrent "+what, 1)
	case c.harness == nil && errors.Is(err, kivi.ErrNotFound) || ofIndex && isGone(ctx, db, index, partitions[i].ID):
		// An index may be dropped meanwhile. Others may reshape a user's table too, and a node may go by another address.
		c.counters.add("concurrent "+what+" refused", 1)
	case !isTooSmall(err):
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}

func isGone(ctx context.Context, db *kivi.DB, index string, id kivi.PartitionID) bool {
	partitions, _ := db.Partitions(ctx, index)
	return !slices.ContainsFunc(partitions, func(p kivi.Partition) bool { return p.ID == id })
}

// indexName names the index that alterSchema creates and drops.
const indexName = "x"

// alterSchema changes the schema of one of the tables and changes it back, or tries a backup.
func (c *concurrentRun) alterSchema(ctx context.Context, rng *rand.Rand) (err error) {
	db := c.anyHandle(rng)
	pause := func() { time.Sleep(time.Duration(rng.IntN(20)) * time.Millisecond) }
	defer pause()
	table, index := blocks.Name, kivi.Index{Name: indexName, Columns: []string{"tag"}, Unique: true}
	switch rng.IntN(12) {
	case 0, 1:
		err = db.AddColumn(ctx, table, kivi.Column{Name: "added", Type: kivi.Int64, NotNull: true, Default: "7"})
		pause()
		c.counters.add("concurrent column change", 2)
		return cmp.Or(err, db.DropColumn(ctx, table, "added"))
	case 2:
		return c.tryBackup(ctx, db)
	case 3, 4, 5, 6:
		table, index.Columns, index.Unique = c.table, []string{"v"}, rng.IntN(2) == 0
	case 7, 8:
		index.Columns, index.Unique = []string{"size", "stamp"}, false
	}
	if err = db.CreateIndex(ctx, table, index); index.Columns[0] == "tag" && errors.Is(err, kivi.ErrDuplicateKey) {
		c.counters.add("concurrent index build refused", 1)
		return nil
	}
	if pause(); err == nil {
		_, err = db.Check(ctx)
	}
	if err != nil {
		return fmt.Errorf("the index on %v: %w", index.Columns, err)
	}
	c.counters.add("concurrent index build", 1)
	return db.DropIndex(ctx, table, indexName)
}

// tryBackup checks that a backup which is taken among loads, range deletes and adds has only whole blocks and whole transfers.
func (c *concurrentRun) tryBackup(ctx context.Context, db *kivi.DB) error {
	tempDir, err := newTempDir()
	if err != nil {
		return err
	}
	c.counters.add("concurrent backup", 1)
	return errors.Join(auditBackup(ctx, db, tempDir, func(restored *kivi.DB) error {
		return restored.View(ctx, func(tx *kivi.Txn) error {
			_, err := readBlocks(tx, "")
			return cmp.Or(err, checkFamilies(tx), readAccounts(tx, func(kivi.Row) error { return nil }))
		})
	}), os.RemoveAll(tempDir))
}
