package main

import (
	"cmp"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"time"
)

func benchScans(s *workspace) error {
	rows := s.rows(lineitemRows)
	r, err := s.lineitems(rows)
	if err != nil {
		return err
	}
	t, manyGroups, top := expectedAnswers(rows)
	return errors.Join(
		s.compareCold(comparison{"Size of the scan table", megabytes}, 1,
			side{name: "KiVi", measure: sizeOf(s.path(lineitemSchema.Name))}, side{name: "DuckDB", measure: sizeOf(s.path("duckdb"))}),
		s.compareQuery(comparison{"Filtered sum", milliseconds}, r, sumQuery, t.sum()),
		s.compareQuery(comparison{"6 groups", milliseconds}, r, fewGroupsQuery, t.fewGroups()),
		s.compareQuery(comparison{"200,000 groups", milliseconds}, r, manyGroupsQuery, manyGroups),
		s.compareQuery(comparison{"Top 10", milliseconds}, r, topQuery, top),
		s.compareUnderWrites(r, rows, t),
	)
}

// sizeOf measures a file, or all the files in a folder, in megabytes.
func sizeOf(path string) func() (float64, error) {
	return func() (size float64, err error) {
		err = filepath.WalkDir(path, func(_ string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			info, err := entry.Info()
			if err == nil {
				size += float64(info.Size()) / 1e6
			}
			return err
		})
		return size, err
	}
}

// The queries on lineitem. The first two have the shapes of TPC-H's queries 6 and 1.
const (
	sumQuery = `SELECT sum(price * discount) FROM lineitem
		WHERE day >= '1994-01-01' AND day < '1995-01-01' AND discount BETWEEN 0.05 AND 0.07 AND quantity < 24`
	fewGroupsQuery = `SELECT flag, status, sum(quantity), sum(price), sum(price * (1 - discount)), sum(price * (1 - discount) * (1 + tax)),
		avg(quantity), avg(price), avg(discount), count(*) FROM lineitem WHERE day <= '1998-09-02' GROUP BY flag, status ORDER BY flag, status`
	// The limit keeps the drivers' time for 200,000 rows out of the measurement.
	manyGroupsQuery = `SELECT part, count(*), sum(price) AS revenue FROM lineitem GROUP BY part ORDER BY revenue DESC, part LIMIT 10`
	topQuery        = `SELECT id, price FROM lineitem ORDER BY price DESC, id LIMIT 10`
)

var lastDay = time.Date(1998, 9, 2, 0, 0, 0, 0, time.UTC)

// totals works out the answers to sumQuery and fewGroupsQuery with neither engine.
type totals struct {
	revenue float64
	groups  [len(flags)][len(statuses)]struct {
		rows, quantity                       int64
		price, discounted, charged, discount float64
	}
}

// add counts a row once more, or with a weight of -1 once less.
func (t *totals) add(l lineitem, weight int64) {
	price := float64(weight) * l.price
	if l.day.Year() == 1994 && l.discount >= 0.05 && l.discount <= 0.07 && l.quantity < 24 {
		t.revenue += price * l.discount
	}
	if l.day.After(lastDay) {
		return
	}
	g := &t.groups[slices.Index(flags[:], l.flag)][slices.Index(statuses[:], l.status)]
	g.rows += weight
	g.quantity += weight * l.quantity
	g.price += price
	g.discounted += price * (1 - l.discount)
	g.charged += price * (1 - l.discount) * (1 + l.tax)
	g.discount += float64(weight) * l.discount
}

func (t *totals) sum() answer { return answer{{t.revenue}} }

func (t *totals) fewGroups() (a answer) {
	for f, flag := range flags {
		for s, status := range statuses {
			g := t.groups[f][s]
			n := float64(g.rows)
			a = append(a, []any{flag, status, g.quantity, g.price, g.discounted, g.charged, float64(g.quantity) / n, g.price / n, g.discount / n, g.rows})
		}
	}
	return a
}

// ranked is a candidate for the first ten by an amount.
type ranked struct {
	id, rows int64
	amount   float64
}

func firstTen(all []ranked) []ranked {
	slices.SortFunc(all, func(a, b ranked) int { return cmp.Or(cmp.Compare(b.amount, a.amount), cmp.Compare(a.id, b.id)) })
	return all[:min(len(all), 10)]
}

// expectedAnswers works out the answers to all the queries on so many rows.
func expectedAnswers(rows int) (t totals, manyGroups, top answer) {
	byPart, costliest := make([]ranked, parts+1), []ranked(nil)
	for i := range rows {
		l := lineitemAt(i)
		t.add(l, 1)
		byPart[l.part] = ranked{l.part, byPart[l.part].rows + 1, byPart[l.part].amount + l.price}
		if len(costliest) < 10 || l.price > costliest[9].amount {
			costliest = firstTen(append(costliest, ranked{id: l.id, amount: l.price}))
		}
	}
	for _, p := range firstTen(byPart) {
		manyGroups = append(manyGroups, []any{p.id, p.rows, p.amount})
	}
	for _, l := range costliest {
		top = append(top, []any{l.id, l.amount})
	}
	return t, manyGroups, top
}
