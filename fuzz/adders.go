package fuzz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi"
)

// Adds commute, so a history can't order them, and they are tested on a table of their own. Each transaction moves an amount from one
// account to another, and counts itself in both rows, in the column of its goroutine. So the balances sum to zero in every snapshot, and
// each goroutine knows its counts.

const (
	adders       = 3
	accounts     = 6
	accountTable = "accounts"
	// The positions of the balance, and of the first adder's count.
	balanceAt, countsAt = 1, 2
)

func countColumn(adder int) string { return fmt.Sprint("count", adder) }

func createAccounts(ctx context.Context, db *kivi.DB) error {
	columns := []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "balance", Type: kivi.Int64, Default: "0"}}
	for i := range adders {
		columns = append(columns, kivi.Column{Name: countColumn(i), Type: kivi.Int64, Default: "0"})
	}
	if err := db.CreateTable(ctx, kivi.Schema{Name: accountTable, Columns: columns, Key: []string{"id"}}); err != nil {
		return err
	}
	return db.Run(ctx, kivi.TxnOptions{Strict: true}, func(tx *kivi.Txn) (err error) {
		for id := range accounts {
			err = cmp.Or(err, tx.Put(accountTable, id))
		}
		return err
	})
}

// adder is a goroutine that moves amounts between accounts.
type adder struct {
	*concurrentRun
	id  int
	rng *rand.Rand
	// For each account, committed counts the adder's commits, and inDoubt those whose outcome it does not know.
	committed, inDoubt [accounts]int64
}

func (a *adder) run(ctx context.Context, done *atomic.Bool) error {
	return a.repeat("adder", a.id, a.rng, done, func(db *kivi.DB) error {
		if a.rng.IntN(6) == 0 {
			return a.audit(ctx, db)
		}
		return a.transfer(ctx, db)
	})
}

// repeat runs the rounds of a goroutine on its handle until the run is done. It passes over the errors that an outage explains.
func (c *concurrentRun) repeat(role string, id int, rng *rand.Rand, done *atomic.Bool, work func(*kivi.DB) error) (err error) {
	for round := 0; err == nil && (round < leastRounds || !done.Load()); round++ {
		r, db := c.handle(id)
		switch err = work(db); {
		case err == nil || errors.Is(err, errWrong) || errors.Is(err, kivi.ErrCorrupt):
		case c.isLost(db):
			<-r.replaced
			err = nil
		case r.inOutage.Load() && (isPowerCut(err) || errors.Is(err, kivi.ErrCommitUnknown) || errors.Is(err, kivi.ErrConflict)):
			err = nil
		}
		// The sessions need the processor too.
		time.Sleep(time.Duration(rng.IntN(2000)) * time.Microsecond)
	}
	if err != nil {
		return fmt.Errorf("%s %d: %w", role, id, err)
	}
	return nil
}

func (a *adder) transfer(ctx context.Context, db *kivi.DB) error {
	ids, amount, level := a.rng.Perm(accounts)[:2], a.rng.Int64N(1000), pick(a.rng, a.levels...)
	// A Locking attempt that fails may have read anything, so only the last attempt's reads are judged.
	var misread error
	err := db.Run(ctx, kivi.TxnOptions{Isolation: level}, func(tx *kivi.Txn) error {
		misread = nil
		if err := cmp.Or(a.change(tx, ids[0], amount), a.change(tx, ids[1], -amount)); err != nil || a.rng.IntN(5) > 0 {
			return err
		}
		row, err := tx.Get(accountTable, ids[0])
		if err == nil {
			misread = a.checkCount(row, 1)
		}
		return err
	})
	for _, id := range ids {
		if err == nil {
			a.committed[id]++
		} else if errors.Is(err, kivi.ErrCommitUnknown) {
			a.inDoubt[id]++
		}
	}
	if err == nil {
		a.counters.add("concurrent add, "+historyLevels[level].String(), 1)
	}
	return cmp.Or(err, misread)
}

// change mostly adds. Otherwise it reads and rewrites the row, which must not undo the adds of others.
func (a *adder) change(tx *kivi.Txn, id int, amount int64) error {
	key, count := []any{id}, countColumn(a.id)
	if a.rng.IntN(8) > 0 {
		return cmp.Or(tx.Add(accountTable, key, "balance", amount), tx.Add(accountTable, key, count, 1))
	}
	row, err := pick(a.rng, tx.Get, tx.GetForUpdate)(accountTable, id)
	if err != nil {
		return err
	}
	return tx.Set(accountTable, key, map[string]any{"balance": row.Int64(balanceAt) + amount, count: row.Int64(countsAt+a.id) + 1})
}

// checkCount checks the adder's count in a row, to which its open transaction has added own.
func (a *adder) checkCount(row kivi.Row, own int64) error {
	id, count := row.Int64(0), row.Int64(countsAt+a.id)-own
	if count < a.committed[id] || count > a.committed[id]+a.inDoubt[id] {
		return fmt.Errorf("%w: account %d counts %d commits, after %d and %d more in doubt", errWrong, id, count, a.committed[id], a.inDoubt[id])
	}
	return nil
}

func (a *adder) audit(ctx context.Context, db *kivi.DB) error {
	return db.View(ctx, func(tx *kivi.Txn) error {
		return readAccounts(tx, func(row kivi.Row) error { return a.checkCount(row, 0) })
	})
}

// readAccounts visits each account, and checks that the balances sum to zero.
func readAccounts(tx *kivi.Txn, visit func(kivi.Row) error) error {
	rows, err := tx.Scan(accountTable, kivi.Range{})
	if err != nil {
		return err
	}
	var found, sum int64
	for ; rows.Next(); found++ {
		sum, err = sum+rows.Row().Int64(balanceAt), cmp.Or(err, visit(rows.Row()))
	}
	if err = cmp.Or(err, rows.Err()); err == nil && (found != accounts || sum != 0) {
		return fmt.Errorf("%w: the balances of %d accounts sum to %d", errWrong, found, sum)
	}
	return err
}
