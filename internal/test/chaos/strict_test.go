//go:build unix

package chaos

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi"
)

const strictReads = "reads after strict transactions"

var strict = kivi.TxnOptions{Strict: true}

// raiseMark counts up in a strict transaction, and then has every node and every client read the count.
// It waits for none of them, so a paused node finds the reads waiting when it goes on.
func (w *worker) raiseMark(ctx context.Context) error {
	var mark int64
	if err := once(ctx, w.db, strict, func(tx *kivi.Txn) (err error) {
		if mark, err = get(tx.Get, marks, 0); err != nil {
			return err
		}
		mark++
		return fill(tx, marks, markCount, mark)
	}); err != nil {
		return err
	}
	if mark <= w.lastMark {
		return wrong("the count went to %d after it had been %d", mark, w.lastMark)
	}
	w.lastMark = mark
	w.done.add("strict transactions")
	expect := func(who string, read func() (int64, error)) {
		w.workers.Go(func() {
			// A read may wait or fail.
			if found, err := read(); err == nil && found < mark {
				w.fail(wrong("%s read the count %d after a strict commit of %d", who, found, mark))
			} else if err == nil {
				w.done.add(strictReads)
			}
		})
	}
	for _, node := range allNodes {
		i := w.dice.Int64N(markCount)
		expect(node.String(), func() (int64, error) { return ask[int64](w.going, w.process(node), "ReadMark", i) })
		expect(fmt.Sprint("client ", int(node)+1), func() (int64, error) { return readMark(w.going, w.dbs[node], i) })
	}
	return nil
}

func readMark(ctx context.Context, db *kivi.DB, i int64) (mark int64, _ error) {
	err := db.View(ctx, func(tx *kivi.Txn) (err error) {
		mark, err = get(tx.Get, marks, i)
		return err
	})
	return mark, err
}
