package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi"
)

const (
	// One row in updateStride is updated before each measurement, so every leaf has some.
	updateStride = 100
	// commitPeriod is the writer's pace. It catches up when it is late.
	commitPeriod = time.Millisecond
	// queriesUnderWrites is how many runs of a query make one measurement, which is their mean.
	queriesUnderWrites = 10
)

// writtenTable is lineitem in one engine, and what it should hold by now. An update adds one to a row's quantity and price.
type writtenTable struct {
	name string
	ask  func(ctx context.Context, query string) (answer, error)
	// updateMany updates the rows whose id is a multiple of updateStride. Each call of updateOne is a durable commit.
	updateMany func() error
	updateOne  func(lineitem) error
	// quiesce merges the updates into the table, so that no engine does that during the other's turn.
	quiesce func() error

	rows    int
	changed map[int]lineitem
	totals  totals
	commits uint64
	// paces has the commits a second that the writer reached in each measurement.
	paces []float64
}

func (s *workspace) compareUnderWrites(r queryEngines, rows int, t totals) error {
	update, err := r.duck.PrepareContext(s.ctx, "UPDATE lineitem SET quantity = ?, price = ? WHERE id = ?")
	if err != nil {
		return err
	}
	s.open = append(s.open, update)
	subject := &writtenTable{name: "KiVi", ask: r.askKiVi, rows: rows, changed: map[int]lineitem{}, totals: t}
	peer := &writtenTable{name: "DuckDB", ask: r.askDuckDB, rows: rows, changed: map[int]lineitem{}, totals: t}
	subject.updateOne = func(l lineitem) error {
		return r.kivi.Update(s.ctx, func(tx *kivi.Txn) error { return tx.Put("lineitem", l.values()...) })
	}
	subject.updateMany = func() error {
		return r.kivi.Update(s.ctx, func(tx *kivi.Txn) (err error) {
			for id := 0; id < rows && err == nil; id += updateStride {
				err = tx.Put("lineitem", subject.changed[id].values()...)
			}
			return err
		})
	}
	subject.quiesce = func() error { return r.kivi.Compact(s.ctx) }
	peer.quiesce = func() error {
		_, err := r.duck.ExecContext(s.ctx, "CHECKPOINT")
		return err
	}
	peer.updateOne = func(l lineitem) error {
		_, err := update.ExecContext(s.ctx, l.quantity, l.price, l.id)
		return err
	}
	peer.updateMany = func() error {
		_, err := r.duck.ExecContext(s.ctx, "UPDATE lineitem SET quantity = quantity + 1, price = round(price + 1, 2) WHERE id % ? = 0", updateStride)
		return err
	}
	compareQuery := func(title, query string, want func(*totals) answer) error {
		return s.compare(comparison{title, milliseconds}, subject.side(s.ctx, query, want), peer.side(s.ctx, query, want))
	}
	err = errors.Join(compareQuery("Filtered sum, under writes", sumQuery, (*totals).sum), compareQuery("6 groups, under writes", fewGroupsQuery, (*totals).fewGroups))
	if err != nil {
		return err
	}
	for _, w := range []*writtenTable{subject, peer} {
		s.report.add(comparison{"Commits of the writer beside " + w.name + "'s queries", perSecond}, series{w.name, w.paces})
	}
	return nil
}

// change notes an update, and returns the new row.
func (w *writtenTable) change(id int) lineitem {
	l, ok := w.changed[id]
	if !ok {
		l = lineitemAt(id)
	}
	w.totals.add(l, -1)
	l.quantity, l.price = l.quantity+1, math.Round(100*l.price+100)/100
	w.totals.add(l, 1)
	w.changed[id] = l
	return l
}

// observation is an answer, with the least and the most of the writer's commits that it may have seen.
type observation struct {
	answer
	least, most int64
}

func (w *writtenTable) side(ctx context.Context, query string, want func(*totals) answer) side {
	quiesceAndWarm := func() error {
		if err := w.quiesce(); err != nil {
			return err
		}
		got, err := w.ask(ctx, query)
		return errors.Join(err, got.check(want(&w.totals)))
	}
	return side{name: w.name, reset: quiesceAndWarm, measure: func() (float64, error) {
		for id := 0; id < w.rows; id += updateStride {
			w.change(id)
		}
		if err := w.updateMany(); err != nil {
			return 0, err
		}
		runtime.GC()
		var acknowledged atomic.Int64
		var observations []observation
		stop, start := w.startWriter(&acknowledged), time.Now()
		var err error
		for len(observations) < queriesUnderWrites && err == nil {
			seen := observation{least: acknowledged.Load()}
			seen.answer, err = w.ask(ctx, query)
			seen.most = acknowledged.Load() + 1
			observations = append(observations, seen)
		}
		took := time.Since(start)
		w.paces = append(w.paces, float64(acknowledged.Load())/took.Seconds())
		history, writeErr := stop()
		for i := 0; i < len(observations) && err == nil; i++ {
			err = observations[i].checkAmong(history, want)
		}
		return took.Seconds() * 1000 / queriesUnderWrites, errors.Join(err, writeErr)
	}}
}

// startWriter commits to scattered rows until stop, which returns the totals before the first commit and after each.
func (w *writtenTable) startWriter(acknowledged *atomic.Int64) (stop func() ([]totals, error)) {
	var stopped atomic.Bool
	history, ended := []totals{w.totals}, make(chan error)
	go func() {
		var err error
		for due := time.Now(); err == nil && !stopped.Load(); due = due.Add(commitPeriod) {
			time.Sleep(time.Until(due))
			w.commits++
			err = w.updateOne(w.change(int(scatter(w.commits) % uint64(w.rows))))
			history = append(history, w.totals)
			acknowledged.Add(1)
		}
		ended <- err
	}()
	return func() ([]totals, error) {
		stopped.Store(true)
		err := <-ended
		return history, err
	}
}

func (s observation) checkAmong(history []totals, want func(*totals) answer) error {
	possible := history[s.least:min(int(s.most)+1, len(history))]
	if slices.ContainsFunc(possible, func(t totals) bool { return s.check(want(&t)) == nil }) {
		return nil
	}
	return fmt.Errorf("after %d to %d commits: %w", s.least, s.most, s.check(want(&possible[0])))
}
