package fuzz

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/kivi-engine/kivi"
)

// Foreign keys are tested on two tables of their own. Each transaction makes one write to a few rows, and no snapshot may have an orphan.

const (
	familyWriters = 2
	familyRows    = 4
	parentTable   = "parents"
	childTable    = "children"
)

func createFamilies(ctx context.Context, db *kivi.DB, rng *rand.Rand) error {
	actions := []string{"NO ACTION", "RESTRICT", "CASCADE", "SET NULL"}
	_, err := db.Exec(ctx, "CREATE TABLE "+parentTable+" (id BIGINT PRIMARY KEY)")
	if err == nil {
		const create = "CREATE TABLE %s (id BIGINT PRIMARY KEY, parent BIGINT REFERENCES %s ON DELETE %s ON UPDATE %s)"
		_, err = db.Exec(ctx, fmt.Sprintf(create, childTable, parentTable, pick(rng, actions...), pick(rng, actions...)))
	}
	return err
}

// changeFamily makes one write, and then looks for orphans, since a later write could hide them.
func (c *concurrentRun) changeFamily(ctx context.Context, db *kivi.DB, rng *rand.Rand) error {
	a, b := rng.IntN(familyRows), rng.IntN(familyRows)
	putChild := func(tx *kivi.Txn) error { return tx.Put(childTable, a, b) }
	putParent := func(tx *kivi.Txn) error { return tx.Put(parentTable, a) }
	write := pick(rng, putChild, putChild, putParent, putParent,
		func(tx *kivi.Txn) error { return tx.Delete(childTable, a) },
		func(tx *kivi.Txn) error { return tx.Delete(parentTable, a) },
		func(tx *kivi.Txn) error { return tx.DeleteRange(parentTable, []any{a}, []any{b}) },
		func(tx *kivi.Txn) error {
			_, err := tx.Exec("UPDATE "+parentTable+" SET id = ? WHERE id = ?", a, b)
			return err
		})
	switch err := db.Run(ctx, kivi.TxnOptions{Isolation: pick(rng, c.levels...)}, write); {
	case err == nil:
		c.counters.add("concurrent write with a foreign key", 1)
	case !errors.Is(err, kivi.ErrForeignKey) && !errors.Is(err, kivi.ErrDuplicateKey):
		return err
	}
	return db.View(ctx, checkFamilies)
}

func checkFamilies(tx *kivi.Txn) error {
	rows, err := tx.Query("SELECT id FROM " + childTable + " WHERE parent IS NOT NULL AND parent NOT IN (SELECT id FROM " + parentTable + ")")
	if err != nil {
		return err
	}
	var orphans []int64
	for rows.Next() {
		orphans = append(orphans, rows.Row().Int64(0))
	}
	if orphans != nil {
		return fmt.Errorf("%w: the children %v have no parent", errWrong, orphans)
	}
	return rows.Err()
}
