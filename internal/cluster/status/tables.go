package status

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// These keep the page small, whatever the cluster.
const (
	shownTables = 50
	shownCells  = 200
	shownRows   = 12
)

type tableView struct {
	Name        string
	Count       int
	Rows, Bytes int64
	Work        float64
	// Cells is the map, in key order, and Hottest the partitions that are also listed.
	Cells, Hottest []partitionView
}

type partitionView struct {
	layout.Partition
	From, To    string
	Rows, Bytes int64
	Work        float64
	ByHand      bool
	// Width is its share of the map, and Heat its work against the hottest partition's, as percentages.
	Width, Heat float64
}

type moveView struct {
	layout.Partition
	Table string
	Bytes int64
}

func tablesOf(f Facts) (tables []tableView, moves []moveView) {
	hottest := 1.0
	for _, u := range f.Survey {
		for _, c := range u.Copies {
			hottest = max(hottest, c.Load.Reads+c.Load.Writes)
		}
	}
	for _, t := range f.Layout.Tables() {
		table := tableView{Name: f.Layout.Title(t), Count: len(t.Partitions)}
		var all []partitionView
		for _, p := range t.Partitions {
			u := f.Survey[p.Owner].Copies[p.ID]
			work := u.Load.Reads + u.Load.Writes
			all = append(all, partitionView{
				Partition: p, From: bound(t, p.Range.From, "first"), To: bound(t, p.Range.To, "last"),
				Rows: u.Rows, Bytes: u.Bytes, Work: work, Heat: 100 * work / hottest, ByHand: p.PlacedByUser(mvcc.At(f.Now)),
			})
			table.Rows, table.Bytes, table.Work = table.Rows+u.Rows, table.Bytes+u.Bytes, table.Work+work
			if p.Destination != 0 {
				moves = append(moves, moveView{p, table.Name, u.Bytes})
			}
		}
		table.Cells, table.Hottest = hottestOf(all, shownCells), hottestOf(all, shownRows)
		for i, cell := range table.Cells {
			table.Cells[i].Width = 100 * float64(cell.Bytes+1) / float64(table.Bytes+int64(len(all)))
		}
		tables = append(tables, table)
	}
	return tables, moves
}

func bound(t *layout.Table, k []byte, open string) string {
	if len(k) == 0 {
		return open
	}
	return fmt.Sprintf("%.60s", key.Format(t.Table, k))
}

// hottestOf returns up to so many partitions, in key order. Among equals the larger go first.
func hottestOf(all []partitionView, count int) []partitionView {
	some := slices.SortedStableFunc(slices.Values(all), func(a, b partitionView) int {
		return cmp.Or(cmp.Compare(b.Work, a.Work), cmp.Compare(b.Bytes, a.Bytes))
	})
	some = some[:min(count, len(some))]
	slices.SortFunc(some, func(a, b partitionView) int { return slices.Compare(a.Range.From, b.Range.From) })
	return some
}
