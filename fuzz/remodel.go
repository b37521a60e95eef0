package fuzz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"github.com/kivi-engine/kivi"
)

// indexName is that of the one index that a table of a contest has at times.
const indexName = "x"

// remodel changes a schema of a contest and changes it back, or tries a backup.
func (c *contest) remodel(ctx context.Context, dice *rand.Rand) (err error) {
	db := c.anyHandle(dice)
	pause := func() { time.Sleep(time.Duration(dice.IntN(20)) * time.Millisecond) }
	defer pause()
	table, index := blocks.Name, kivi.Index{Name: indexName, Columns: []string{"tag"}, Unique: true}
	switch dice.IntN(12) {
	case 0, 1:
		err = db.AddColumn(ctx, table, kivi.Column{Name: "added", Type: kivi.Int64})
		pause()
		c.tally.add("concurrent column change", 2)
		return cmp.Or(err, db.DropColumn(ctx, table, "added"))
	case 2:
		return c.tryBackup(ctx, db)
	case 3, 4, 5, 6:
		table, index.Columns, index.Unique = c.table, []string{"v"}, dice.IntN(2) == 0
	case 7, 8:
		index.Columns, index.Unique = []string{"size", "stamp"}, false
	}
	if err = db.CreateIndex(ctx, table, index); index.Columns[0] == "tag" && errors.Is(err, kivi.ErrDuplicateKey) {
		c.tally.add("concurrent index build refused", 1)
		return nil
	}
	if pause(); err == nil {
		_, err = db.Check(ctx)
	}
	if err != nil {
		return fmt.Errorf("the index on %v: %w", index.Columns, err)
	}
	c.tally.add("concurrent index build", 1)
	return db.DropIndex(ctx, table, indexName)
}

// tryBackup checks that one which is taken among loads and range deletes has whole blocks.
func (c *contest) tryBackup(ctx context.Context, db *kivi.DB) error {
	scratch, err := newScratch()
	if err != nil {
		return err
	}
	c.tally.add("concurrent backup", 1)
	return errors.Join(auditBackup(ctx, db, scratch, func(restored *kivi.DB) error {
		return restored.View(ctx, func(tx *kivi.Txn) error {
			_, err := readBlocks(tx, "")
			return err
		})
	}), os.RemoveAll(scratch))
}
