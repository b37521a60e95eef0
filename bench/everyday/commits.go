//go:build linux

package main

import (
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
)

// singleCommits has one writer insert one row in each durable commit.
func singleCommits(t *trial) error {
	events := table{
		name: "events", columns: "(id INTEGER PRIMARY KEY, account INTEGER NOT NULL, note TEXT NOT NULL)",
		rows: t.scaled(10_000), row: func(i int) []any { return []any{i, scatter(i) % 1000, "The invoice has been paid"} },
	}
	p, err := t.openPair(events)
	if err != nil {
		return err
	}
	commits := t.scaled(1000)
	q := query{statement: events.insert(), args: func(i int) []any { return events.row(events.rows + i) }}
	costs, err := t.byTurns(commits, q.on(p.sqlite), q.on(p.kivi))
	if err != nil {
		return err
	}
	// Closing does the work that an engine has put off: a checkpoint, or a flush.
	for i, s := range []store{p.sqlite, p.kivi} {
		closing, err := costOf(s.close)
		if err != nil {
			return err
		}
		costs[i].processor += closing.processor / float64((1+t.rounds)*commits)
	}
	theirs, ours := costs[0], costs[1]
	t.heading("One writer's durable commits", "SQLite", "KiVi", "Ratio")
	t.row("Rate", rate(theirs.elapsed), rate(ours.elapsed), times(theirs.elapsed/ours.elapsed))
	t.row("Processor time", micros(theirs.processor), micros(ours.processor), times(theirs.processor/ours.processor))
	return nil
}

const writers = 64

// together returns the side on which 64 goroutines share the operations. Each is a commit of its own.
func (t *trial) together(db *kivi.DB, write func(tx *kivi.Txn, i int) error) side {
	return func(from, to int) (digest, error) {
		var group errgroup.Group
		for writer := range writers {
			group.Go(func() (err error) {
				for i := from + writer; i < to && err == nil; i += writers {
					err = db.Update(t.ctx, func(tx *kivi.Txn) error { return write(tx, i) })
				}
				return err
			})
		}
		return 0, group.Wait()
	}
}

func (t *trial) openCounters(options engine.Options) (*kivi.DB, error) {
	db, err := t.openDB(options)
	if err != nil {
		return nil, err
	}
	return db, t.storeOf(db).load(table{
		name: "counters", columns: "(id INTEGER PRIMARY KEY, n INTEGER NOT NULL)", rows: 2, row: func(i int) []any { return []any{i, 0} },
	})
}

// checkCounter returns an error unless a transaction with some options sees a value in a counter.
func (t *trial) checkCounter(db *kivi.DB, options kivi.TxnOptions, id, want int) error {
	return db.Run(t.ctx, options, func(tx *kivi.Txn) error {
		row, err := tx.Get("counters", id)
		if err == nil && row.Int64(1) != int64(want) {
			err = fmt.Errorf("counter %d is %d, and should be %d", id, row.Int64(1), want)
		}
		return err
	})
}

func hotCounter(t *trial) error {
	db, err := t.openCounters(engine.Options{})
	if err != nil {
		return err
	}
	names := []string{"Puts to different rows", "`Get` and `Put` of one row", "`Add` to one row"}
	commits := t.scaled(5000)
	costs, err := t.byTurns(commits,
		t.together(db, func(tx *kivi.Txn, i int) error { return tx.Put("counters", 2+i, 1) }),
		t.together(db, func(tx *kivi.Txn, _ int) error {
			row, err := tx.Get("counters", 0)
			if err != nil {
				return err
			}
			return tx.Put("counters", 0, row.Int64(1)+1)
		}),
		t.together(db, func(tx *kivi.Txn, _ int) error { return tx.Add("counters", []any{1}, "n", 1) }),
	)
	if err != nil {
		return err
	}
	t.heading("Commits of 64 goroutines", "Rate", "Share of the puts' rate")
	for i, c := range costs {
		t.row(names[i], rate(t.shown(c)), fmt.Sprintf("%.0f%%", 100*t.shown(costs[0])/t.shown(c)))
	}
	for id := 0; id < len(costs)-1 && err == nil; id++ {
		err = t.checkCounter(db, kivi.TxnOptions{ReadOnly: true}, id, (1+t.rounds)*commits)
	}
	return err
}
