//go:build unix

package chaos

import (
	"context"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi"
)

// enter runs body with a receipt of its own, and records how it ended.
func (w *worker) enter(ctx context.Context, e *entry, body func(tx *kivi.Txn, receipt int64) error) error {
	w.ledger.mu.Lock()
	w.ledger.issued++
	// Each client's receipts rise in a range of their own.
	receipt := int64(w.home)<<32 + w.ledger.issued
	w.ledger.entries[receipt] = e
	w.ledger.mu.Unlock()
	run := w.attempt
	if e.large {
		// Claiming each key at once would take a round trip for each.
		run = func(ctx context.Context, options kivi.TxnOptions, body func(*kivi.Txn) error) error {
			return once(ctx, w.db, options, body)
		}
	}
	e.cause = run(ctx, kivi.TxnOptions{}, func(tx *kivi.Txn) error {
		if err := body(tx, receipt); err != nil {
			return err
		}
		return put(tx, receipts, receipt, e.amount)
	})
	e.outcome = outcomeOf(e.cause)
	if e.cause == nil && e.large {
		w.done.add("large transactions")
	} else if e.cause == nil {
		w.done.add("transfers")
	}
	return e.cause
}

func (w *worker) transfer(ctx context.Context) error {
	e := &entry{from: w.dice.Int64N(accountCount), to: w.dice.Int64N(accountCount), amount: 1 + w.dice.Int64N(50)}
	return w.enter(ctx, e, func(tx *kivi.Txn, _ int64) error {
		if err := credit(tx, e.from, -e.amount); err != nil {
			return err
		}
		return credit(tx, e.to, e.amount)
	})
}

func credit(tx *kivi.Txn, account, amount int64) error {
	balance, err := get(tx.Get, bank, account)
	if err != nil {
		return err
	}
	return put(tx, bank, account, balance+amount)
}

// replaceBlock writes several times what a node keeps of a transaction in memory.
func (w *worker) replaceBlock(ctx context.Context) error {
	return w.enter(ctx, &entry{large: true}, fillBlock)
}

func fillBlock(tx *kivi.Txn, receipt int64) (err error) {
	filler := strings.Repeat(fmt.Sprintf("%20d", receipt), 10)
	for i := int64(0); i < blockRows && err == nil; i++ {
		err = tx.Put(blocks, i*stride, receipt, filler)
	}
	return err
}

// audit checks that a snapshot shows every commit whole.
func (w *worker) audit(ctx context.Context) error {
	return w.attempt(ctx, kivi.TxnOptions{ReadOnly: true}, func(tx *kivi.Txn) error {
		if err := auditBank(tx); err != nil {
			return err
		}
		block, err := collect(tx.Query("SELECT k, n FROM " + blocks))
		if err == nil {
			_, err = block.uniform(blocks, blockRows)
		}
		return err
	})
}

// auditBank checks the total by a scan, by the index and by a query.
func auditBank(tx *kivi.Txn) error {
	balances, err := collect(tx.Scan(bank, kivi.Range{}))
	if err != nil {
		return err
	}
	indexed, err := collect(tx.Scan(bank, kivi.Range{Index: byBalance}))
	if err != nil {
		return err
	}
	summed, err := collect(tx.Query("SELECT count(*) * ?, sum(n) FROM "+bank, stride))
	if err != nil {
		return err
	}
	var total int64
	for _, balance := range balances {
		total += balance
	}
	if want := int64(accountCount * openingBalance); len(balances) != accountCount || total != want || summed[accountCount] != want {
		return wrong("a scan finds %d accounts with %d and a query %v; want %d with %d", len(balances), total, summed, accountCount, want)
	}
	if difference := differ(balances, indexed); difference != "" {
		return wrong("the bank against its index: %s", difference)
	}
	return nil
}
