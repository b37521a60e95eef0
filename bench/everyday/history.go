//go:build linux

package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
)

// manyVersions writes one row a million times, and keeps all its history.
func manyVersions(t *trial) error {
	db, err := t.openCounters(engine.Options{Retain: time.Hour})
	if err != nil {
		return err
	}
	versions := t.scaled(1_000_000)
	put := t.together(db, func(tx *kivi.Txn, i int) error { return tx.Put("counters", 0, i) })
	// The last version of each half is written alone, so that its value is known.
	write := func(from, to int) error {
		_, early := put(from, to)
		_, last := put(to, to+1)
		return errors.Join(early, last)
	}
	if err := write(0, versions/2); err != nil {
		return err
	}
	const clockStep = 10 * time.Millisecond
	time.Sleep(clockStep)
	now, then := kivi.TxnOptions{ReadOnly: true}, kivi.TxnOptions{AsOf: time.Now()}
	time.Sleep(clockStep)
	if err := write(versions/2+1, versions); err != nil {
		return err
	}
	read := func(options kivi.TxnOptions, id, want int) side {
		return each(func(int, *digest) error { return t.checkCounter(db, options, id, want) })
	}
	t.heading(fmt.Sprintf("%d versions of one row", versions), "Another row", "The newest version", "An old version", "Peak memory")
	return t.aroundFlush(func(state string) error {
		costs, err := t.byTurns(t.scaled(200), read(now, 1, 0), read(now, 0, versions), read(then, 0, versions/2))
		if err == nil {
			t.row(state, micros(t.shown(costs[0])), micros(t.shown(costs[1])), micros(t.shown(costs[2])), fmt.Sprint(usage().Maxrss>>10, " MiB"))
		}
		return err
	})
}

// aroundFlush measures right after some writes, and again once KiVi has flushed them.
func (t *trial) aroundFlush(measure func(state string) error) error {
	if err := measure("Unflushed"); err != nil {
		return err
	}
	time.Sleep(t.idle)
	return measure("Flushed")
}

// queueHead compares the head of a queue that has had a million jobs with that of one that has had no others.
func queueHead(t *trial) error {
	t.heading("The head of a queue", "`Scan`, no deletes", "After deletes", "Growth", "Query by an index, no deletes", "After deletes", "Growth")
	for _, q := range []queue{{}, {name: ", with `Retain`", retain: time.Hour}, {name: ", beside an old reader", reader: true}} {
		if err := errors.Join(q.measure(t), t.close()); err != nil {
			return err
		}
	}
	return nil
}

// queue says what keeps the deleted jobs from being collected.
type queue struct {
	name   string
	retain time.Duration
	reader bool
}

func (q queue) measure(t *trial) error {
	db, err := t.openDB(engine.Options{Retain: q.retain})
	if err != nil {
		return err
	}
	const waiting = 1000
	s, deleted := t.storeOf(db), t.scaled(1_000_000)
	used, fresh := jobsTable("used", deleted+waiting), jobsTable("fresh", waiting)
	fresh.row = func(i int) []any { return used.row(deleted + i) }
	if err := s.load(used, fresh); err != nil {
		return err
	}
	if q.reader {
		reader, err := db.Begin(t.ctx, kivi.TxnOptions{ReadOnly: true})
		if err != nil {
			return err
		}
		t.closers = append(t.closers, reader.Rollback)
	}
	if err := deleteJobs(s, used.name, deleted); err != nil {
		return err
	}
	return t.aroundFlush(func(state string) error {
		costs, err := t.byTurns(t.scaled(200), t.firstJob(db, fresh.name), t.firstJob(db, used.name), oldestJob(fresh.name).on(s), oldestJob(used.name).on(s))
		var cells []string
		for ; len(costs) > 0; costs = costs[2:] {
			none, many := t.shown(costs[0]), t.shown(costs[1])
			cells = append(cells, micros(none), micros(many), times(many/none))
		}
		t.row(state+q.name, cells...)
		return err
	})
}

func (t *trial) firstJob(db *kivi.DB, table string) side {
	job := oldestJob(table)
	return each(func(_ int, answers *digest) error {
		return db.View(t.ctx, func(tx *kivi.Txn) error {
			rows, err := tx.Scan(table, kivi.Range{Limit: 1})
			if err != nil {
				return err
			}
			return job.read(rows, answers)
		})
	})
}

// refillRange deletes a table's rows as a range, and inserts as many in the same transaction.
func refillRange(t *trial) error {
	rows := t.scaled(150_000)
	users := usersTable(rows)
	users.indexes = users.indexes[:1]
	refill := func(from []any) (inserts cost, _ error) {
		db, err := t.openDB(engine.Options{})
		if err == nil {
			err = t.storeOf(db).load(users)
		}
		if err != nil {
			return inserts, err
		}
		err = db.Update(t.ctx, func(tx *kivi.Txn) (err error) {
			if err := tx.DeleteRange(users.name, from, nil); err != nil {
				return err
			}
			inserts, err = costOf(func() (err error) {
				for i := 1; i < rows && err == nil; i++ {
					err = tx.Insert(users.name, users.row(i)...)
				}
				return err
			})
			return err
		})
		return inserts, errors.Join(err, t.close())
	}
	whole, err := refill(nil)
	if err != nil {
		return err
	}
	partial, err := refill([]any{1})
	t.heading("In the transaction of a `DeleteRange`", "Of all rows", "Of all but one", "Growth")
	all, most := t.shown(whole)/float64(rows-1), t.shown(partial)/float64(rows-1)
	t.row("An insert with a unique index", micros(all), micros(most), times(most/all))
	return err
}
