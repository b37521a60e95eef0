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
	// Cells has the partitions that the map draws, in key order. Hottest has the busiest ones, which are also listed.
	Cells, Hottest []partitionView
}

type partitionView struct {
	layout.Partition
	From, To     string
	Rows, Bytes  int64
	Work         float64
	PlacedByUser bool
	// Width is the partition's share of the map, and Load its load relative to the busiest partition. Both are percentages.
	Width, Load float64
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
				Rows: u.Rows, Bytes: u.Bytes, Work: work, Load: 100 * work / hottest, PlacedByUser: p.PlacedByUser(mvcc.At(f.Now)),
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

// hottestOf returns the count busiest partitions, in key order. Of two with equal load it prefers the larger.
func hottestOf(all []partitionView, count int) []partitionView {
	some := slices.SortedStableFunc(slices.Values(all), func(a, b partitionView) int {
		return cmp.Or(cmp.Compare(b.Work, a.Work), cmp.Compare(b.Bytes, a.Bytes))
	})
	some = some[:min(count, len(some))]
	slices.SortFunc(some, func(a, b partitionView) int { return slices.Compare(a.Range.From, b.Range.From) })
	return some
}
