//go:build unix

package chaos

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi"
)

// verify holds all the data against what the clients were told, while no load runs.
// It reads it from the owners, makes the replicas the owners, and reads it again.
func (r *run) verify(ctx context.Context, through party) error {
	db, err := r.dial(ctx, through)
	if err != nil {
		return err
	}
	defer func() { _ = db.Close() }()
	// Once this is visible on every node, so is each earlier commit.
	if err := r.insist(ctx, "a strict commit", func(ctx context.Context) error {
		return db.Run(ctx, strict, func(tx *kivi.Txn) error { return tx.Delete(marks, 1) })
	}); err != nil {
		return err
	}
	owners, err := r.readAll(ctx, db)
	if err != nil {
		return err
	}
	if err := errors.Join(r.sessions.endRound(owners[registers]), r.ledger.verify(owners)); err != nil {
		return err
	}
	if mark, err := owners[marks].uniform(marks, markCount); err != nil || mark < r.lastMark {
		return errors.Join(err, wrong("the count is %d after a strict commit of %d", mark, r.lastMark))
	}
	if err := r.swapCopies(ctx, db); err != nil {
		return err
	}
	replicas, err := r.readAll(ctx, db)
	if err != nil {
		return fmt.Errorf("on the replicas: %w", err)
	}
	for _, table := range tables {
		if difference := differ(owners[table], replicas[table]); difference != "" {
			return wrong("the owners of %s against the replicas: %s", table, difference)
		}
	}
	return r.insist(ctx, "a check", func(ctx context.Context) error {
		_, err := db.Check(ctx)
		return err
	})
}

// insist repeats a step, since a loaded machine may cost a node its lease at any time. A wrong answer is final.
func (r *run) insist(ctx context.Context, what string, step func(context.Context) error) (final error) {
	err := eventually(ctx, what, func(ctx context.Context) error {
		err := step(ctx)
		if errors.Is(err, errWrong) || errors.Is(err, kivi.ErrCorrupt) {
			final, err = err, nil
		} else if err != nil {
			r.note("repeating %s: %v", what, err)
		}
		return err
	})
	return errors.Join(final, err)
}

func (r *run) readAll(ctx context.Context, db *kivi.DB) (found map[string]contents, _ error) {
	err := r.insist(ctx, "a read of everything", func(ctx context.Context) error {
		return db.View(ctx, func(tx *kivi.Txn) (err error) {
			found, err = readTables(tx)
			return err
		})
	})
	return found, err
}

func readTables(tx *kivi.Txn) (_ map[string]contents, err error) {
	found := map[string]contents{}
	for _, table := range tables {
		if found[table], err = collect(tx.Scan(table, kivi.Range{})); err != nil {
			return nil, err
		}
	}
	return found, auditBank(tx)
}

// swapCopies moves each partition to its replica, which then serves the copy that it has.
func (r *run) swapCopies(ctx context.Context, db *kivi.DB) error {
	swapped := map[kivi.PartitionID]bool{}
	return r.insist(ctx, "the moves to the replicas", func(ctx context.Context) error {
		for _, tree := range trees {
			partitions, err := db.Partitions(ctx, tree)
			if err != nil {
				return err
			}
			for _, p := range partitions {
				if swapped[p.ID] {
					continue
				}
				if len(p.Replicas) != copies {
					return fmt.Errorf("partition %d of %s is on %v", p.ID, tree, p.Replicas)
				}
				if err := db.Move(ctx, p.ID, p.Replicas[1]); err != nil {
					return fmt.Errorf("partition %d of %s: %w", p.ID, tree, err)
				}
				swapped[p.ID] = true
			}
		}
		return nil
	})
}
