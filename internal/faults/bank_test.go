//go:build unix

package faults

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/history"
)

// entry is a transaction that writes a receipt: a transfer, or else a large one.
type entry struct {
	from, to, amount int64
	large            bool
	outcome          history.Outcome
	// cause is the error that it ended with.
	cause error
}

// ledger has every entry, by its receipt.
type ledger struct {
	mu      sync.Mutex
	entries map[int64]*entry
}

// enter runs body with a receipt of its own, and records how it ended.
func (w *worker) enter(ctx context.Context, e *entry, body func(tx *kivi.Txn, receipt int64) error) error {
	w.ledger.mu.Lock()
	// Each client's receipts rise in a range of their own.
	receipt := int64(w.home)<<32 + int64(len(w.ledger.entries)) + 1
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

// verify holds the tables against the ledger, while no load runs.
// A commit that was in doubt counts as acknowledged from when it is first seen.
func (l *ledger) verify(found map[string]contents) error {
	want := contents{}
	for account := range int64(accountCount) {
		want[account] = openingBalance
	}
	for receipt := range found[receipts] {
		if l.entries[receipt] == nil {
			return wrong("nobody wrote the receipt %d", receipt)
		}
	}
	block, err := found[blocks].uniform(blocks, blockRows)
	if err != nil {
		return err
	}
	if _, present := found[receipts][block]; !present && block != 0 {
		return wrong("the block is that of the large transaction %d, whose receipt is missing", block)
	}
	var failures []error
	for receipt, e := range l.entries {
		_, present := found[receipts][receipt]
		switch {
		case !present && e.outcome == history.Committed:
			failures = append(failures, wrong("the commit %d is lost: %+v", receipt, *e))
		case present && e.outcome == history.Aborted:
			failures = append(failures, wrong("the commit %d is present, though it failed with: %v", receipt, e.cause))
		case e.large && e.cause == nil && serial(receipt) > serial(block) && l.isAcknowledged(block):
			failures = append(failures, wrong("the block is that of %d, though %d came later", block, receipt))
		case present:
			e.outcome = history.Committed
			want[e.from] -= e.amount
			want[e.to] += e.amount
		}
	}
	if difference := differ(found[bank], want); difference != "" && failures == nil {
		return wrong("the bank against its receipts: %s", difference)
	}
	return errors.Join(failures[:min(len(failures), 10)]...)
}

// serial is the order in which entries began.
func serial(receipt int64) int64 { return receipt % (1 << 32) }

// isAcknowledged is false for an entry that was in doubt, which may take its turn after later ones.
func (l *ledger) isAcknowledged(receipt int64) bool {
	return receipt == 0 || l.entries[receipt].cause == nil
}
