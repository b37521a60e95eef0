//go:build unix

package chaos

import (
	"errors"
	"sync"

	"github.com/kivi-engine/kivi/internal/txn/history"
)

// entry is a transaction that writes a receipt: a transfer, or else a large one.
type entry struct {
	from, to, amount int64
	large            bool
	outcome          history.Outcome
	// cause is the error that it ended with.
	cause error
}

// ledger has every entry that is not archived, by its receipt.
type ledger struct {
	mu      sync.Mutex
	entries map[int64]*entry
	issued  int64
	// gains is what the archived entries have added to each account, and block the receipt that they have left in the blocks.
	gains [accountCount]int64
	block int64
}

// verify holds the tables against the ledger, while no load runs.
// A commit that was in doubt counts as acknowledged from when it is first seen.
func (l *ledger) verify(found map[string]contents) error {
	block := found[blocks][0]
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
		}
	}
	return errors.Join(append(failures[:min(len(failures), 10)], l.verifySnapshot(found))...)
}

// verifySnapshot wants the balances and the blocks to be just what the receipts beside them give.
func (l *ledger) verifySnapshot(found map[string]contents) error {
	want := contents{}
	for account, gain := range l.gains {
		want[int64(account)] = openingBalance + gain
	}
	for receipt := range found[receipts] {
		e := l.entries[receipt]
		if e == nil || e.outcome != history.Committed {
			return wrong("the receipt %d is that of no commit, or was deleted", receipt)
		}
		want[e.from] -= e.amount
		want[e.to] += e.amount
	}
	block, err := found[blocks].uniform(blocks, blockRows)
	if err != nil {
		return err
	}
	if _, present := found[receipts][block]; !present && block != l.block {
		return wrong("the block is that of the large transaction %d, whose receipt is missing", block)
	}
	if difference := differ(found[bank], want); difference != "" {
		return wrong("the bank against its receipts: %s", difference)
	}
	return nil
}

// archive forgets the entries, once they are verified and their receipts are deleted.
func (l *ledger) archive(block int64) {
	for _, e := range l.entries {
		if e.outcome == history.Committed {
			l.gains[e.from] -= e.amount
			l.gains[e.to] += e.amount
		}
	}
	l.entries, l.block = map[int64]*entry{}, block
}

// serial is the order in which entries began.
func serial(receipt int64) int64 { return receipt % (1 << 32) }

// isAcknowledged is false for an entry that was in doubt, which may take its turn after later ones.
func (l *ledger) isAcknowledged(receipt int64) bool {
	return l.entries[receipt] == nil || l.entries[receipt].cause == nil
}
