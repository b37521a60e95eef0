package behaviour

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const stageTable = "stage"

// actor is one transaction of an interleaving.
type actor struct {
	tx *kivi.Txn
	// told is what it has read, and how it has ended.
	told  []string
	ended bool
	// failure is any error but a conflict.
	failure error
	waiting sync.WaitGroup
}

func (d *deployment) resetStage() {
	d.Helper()
	d.update(func(tx *kivi.Txn) error {
		return errors.Join(tx.DeleteRange(stageTable, nil, nil), tx.Put(stageTable, 1, 10), tx.Put(stageTable, 2, 20))
	})
}

// interleave plays steps such as "a get 1; b put 1 11", and returns what each transaction has told, and then the table.
// A transaction begins at its first step, which gives its age. After a conflict it rolls back and skips the rest.
// Under Locking, a step with "&" waits for a lock, so the script goes on until that transaction's next step.
func (d *deployment) interleave(level kivi.Isolation, script string) string {
	d.resetStage()
	ctx, cancel := context.WithCancel(d.ctx)
	defer cancel()
	actors := map[string]*actor{}
	for step := range strings.SplitSeq(script, "; ") {
		step, waits := strings.CutSuffix(step, " &")
		words := strings.Fields(step)
		a := actors[words[0]]
		if a == nil {
			tx, err := d.Begin(ctx, kivi.TxnOptions{Isolation: level, ReadOnly: words[1] == "view"})
			check.OK(d, err)
			a = &actor{tx: tx}
			actors[words[0]] = a
		}
		if a.waiting.Wait(); waits && level == kivi.Locking {
			a.waiting.Go(func() { a.take(words[1], words[2:]) })
		} else {
			a.take(words[1], words[2:])
		}
	}
	var ending []string
	for _, name := range slices.Sorted(maps.Keys(actors)) {
		check.OK(d, actors[name].failure)
		ending = append(ending, name+" "+strings.Join(actors[name].told, " "))
	}
	return strings.Join(append(ending, spell(d.query("SELECT * FROM "+stageTable+" ORDER BY id"))), "; ")
}

func (a *actor) take(verb string, words []string) {
	if a.ended {
		return
	}
	switch err := a.do(verb, words); {
	case errors.Is(err, kivi.ErrConflict):
		a.failure = a.end("conflicts", a.tx.Rollback())
	case err != nil:
		a.failure, a.ended = errors.Join(fmt.Errorf("%s %v: %w", verb, words, err), a.tx.Rollback()), true
	}
}

func (a *actor) do(verb string, words []string) error {
	var numbers []any
	for _, word := range words {
		if n, err := strconv.Atoi(word); err == nil {
			numbers = append(numbers, n)
		}
	}
	switch verb {
	case "begin", "view":
		return nil
	case "get":
		row, err := a.tx.Get(stageTable, numbers...)
		if errors.Is(err, kivi.ErrNotFound) {
			return a.tell(nil, nil)
		} else if err != nil {
			return err
		}
		return a.tell(ints(2, row.Int64(0), row.Int64(1)), nil)
	case "scan":
		return a.tell(collect(a.tx.Scan(stageTable, kivi.Range{})))
	case "where":
		return a.tell(collect(a.tx.Query("SELECT * FROM " + stageTable + " WHERE " + strings.Join(words, " ") + " ORDER BY id")))
	case "sum":
		return a.tell(collect(a.tx.Query("SELECT sum(n) FROM "+stageTable+" WHERE id >= ? AND id < ?", numbers...)))
	case "put":
		return a.awaitLock(a.tx.Put(stageTable, numbers...), numbers[0])
	case "insert":
		return a.awaitLock(a.tx.Insert(stageTable, numbers...), numbers[0])
	case "delete":
		return a.awaitLock(a.tx.Delete(stageTable, numbers...), numbers[0])
	case "commit":
		return a.end("commits", a.tx.Commit())
	case "rollback":
		return a.end("rolls back", a.tx.Rollback())
	default:
		return errors.New("no such step")
	}
}

// awaitLock follows a write with another call, by which a remote client has taken its lock.
func (a *actor) awaitLock(err error, id any) error {
	if err == nil {
		_, err = a.tx.GetForUpdate(stageTable, id)
	}
	if errors.Is(err, kivi.ErrNotFound) {
		return nil
	}
	return err
}

func (a *actor) tell(rows table, err error) error {
	if err == nil {
		a.told = append(a.told, "["+spell(rows)+"]")
	}
	return err
}

func (a *actor) end(how string, err error) error {
	if err == nil {
		a.told, a.ended = append(a.told, how), true
	}
	return err
}

// spell gives rows as "1=10 2=20".
func spell(rows table) string {
	words := make([]string, len(rows))
	for i, row := range rows {
		words[i] = strings.ReplaceAll(strings.TrimSpace(fmt.Sprintln(row...)), " ", "=")
	}
	return strings.Join(words, " ")
}
