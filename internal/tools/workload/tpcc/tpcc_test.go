package tpcc

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

var small = Scale{Warehouses: 2, Customers: 10, Items: 100}

func open(t *testing.T) *kivi.DB {
	db, err := engine.Open(t.TempDir(), engine.Options{})
	check.OK(t, err)
	t.Cleanup(func() { check.OK(t, db.Close()) })
	return db
}

func failing(t *testing.T, w *Workload) (names []string) {
	checks, err := w.Verify(t.Context())
	check.OK(t, err)
	for _, c := range checks {
		if name, _, _ := strings.Cut(c.Name, ":"); !c.OK {
			names = append(names, name)
		}
	}
	return names
}

func TestTheMixKeepsTheConditionsAndDamageBreaksEach(t *testing.T) {
	ctx, store := t.Context(), KiVi{DB: open(t)}
	check.OK(t, Populate(ctx, store, small))
	w, kinds := NewWorkload(store, small), map[string]int{}
	run, client := w.Transaction(1), &drive.Client{Random: rand.New(rand.NewPCG(1, 2))}
	for range 300 {
		outcome, err := run(ctx, client)
		check.OK(t, err)
		kinds[outcome.Kind]++
	}
	if len(kinds) != 5 || kinds[NewOrder] < 115 || kinds[payment] < 110 || int(w.ordered.sure.Load()) >= kinds[NewOrder] {
		t.Errorf("the mix is %v, and %d orders were committed", kinds, w.ordered.sure.Load())
	}
	check.Equal(t, failing(t, w), nil)

	// Each damage is to the first row of a table.
	for _, c := range []struct {
		table  *Table
		column Column
		breaks []string
	}{
		{warehouses, wYTD, []string{"1", "8"}},
		{districts, dYTD, []string{"1", "9"}},
		{districts, dNextOrder, []string{"2"}},
		{orders, oLines, []string{"4", "6"}},
		{orders, oCarrier, []string{"5", "7"}},
		{customers, cBalance, []string{"10", "12"}},
		{customers, cDeliveries, []string{"11"}},
		{stock, sYTD, []string{"stock taken for them"}},
	} {
		view := &View{Table: c.table, Writes: []Column{c.column}, Limit: 1}
		add := func(amount int64) {
			check.OK(t, store.Run(ctx, false, func(tx Txn) error {
				var rows []Row
				if c.column == oCarrier && c.table == orders {
					// Only an order that is waiting has no carrier.
					tx.Scan(&View{Table: newOrders, Limit: 1}, &rows, nil, testbed.Cell{})
					check.OK(t, await(tx, &rows))
					tx.Get(view, &rows, rows...)
				} else {
					tx.Scan(view, &rows, nil, testbed.Cell{})
				}
				check.OK(t, await(tx, &rows))
				rows[0][c.column].Int += amount
				tx.Update(view, rows...)
				return nil
			}))
		}
		add(1)
		check.Equal(t, failing(t, w), c.breaks)
		add(-1)
	}

	for _, table := range []*Table{warehouses, districts, customers, stock} {
		var lost []Row
		check.OK(t, store.Run(ctx, false, func(tx Txn) error {
			tx.Scan(&View{Table: table, Writes: []Column{}, Limit: 1}, &lost, nil, testbed.Cell{})
			check.OK(t, await(tx, &lost))
			tx.Delete(table, lost[0][:table.Key])
			return nil
		}))
		if found := failing(t, w); !slices.Contains(found, "rows that were loaded to stay") {
			t.Errorf("without a row of %s, the failures are %q", table.Name, found)
		}
		check.OK(t, store.Run(ctx, false, func(tx Txn) error {
			tx.Insert(table, lost...)
			return nil
		}))
		check.Equal(t, failing(t, w), nil)
	}

	w.ordered.sure.Add(1)
	w.paid.sure.Add(-1)
	check.OK(t, store.Run(ctx, false, func(tx Txn) error {
		tx.Insert(newOrders, keyOf(1, 1, 1), keyOf(1, 1, 3))
		tx.Delete(items, keyOf(small.Items))
		return nil
	}))
	for range 1000 {
		if _, err := run(ctx, client); err != nil {
			check.Is(t, err, errWrong)
			break
		}
	}
	for _, name := range []string{"3", "orders committed", "payments committed", "wrong answers under load"} {
		if found := failing(t, w); !slices.Contains(found, name) {
			t.Errorf("%q is not among the failures %q", name, found)
		}
	}
}

func TestRunThroughANodeBesideQueries(t *testing.T) {
	found, err := Run(t.Context(), testbed.Options{Clients: 4, Duration: 50 * time.Millisecond}, small, true)
	check.OK(t, err)
	run := found.Runs[0]
	figures := run.Figures.Values()
	check.Equal(t, figures["new_order_per_minute"], PerMinute(run.Phase("peak")))
	check.Equal(t, figures["new_order_per_minute_per_core"], PerMinute(run.Phase("peak"))/float64(found.Hardware.Cores))
	check.Equal(t, figures["offered_per_second"], run.Phase("peak").PerSecond/2)
	check.Equal(t, figures["analytics_throughput_kept"], PerMinute(run.Phase("peak with queries"))/PerMinute(run.Phase("peak")))
	check.Equal(t, figures["analytics_p99_ratio"], run.Phase("half with queries").P99/run.Phase("half").P99)
	if figures["analytics_queries"] < float64(len(analyses)) || len(run.Phases) != 4 || len(found.Checks) != 17 || !strings.Contains(found.Notes[0], "not audited") {
		t.Errorf("the report is %+v", found)
	}
}

func TestAGivenRateIsNotReportedAsAPeak(t *testing.T) {
	found, err := Run(t.Context(), testbed.Options{DB: open(t), Clients: 2, Rate: 500, Duration: 10 * time.Millisecond}, small, false)
	check.OK(t, err)
	check.Equal(t, slices.Sorted(maps.Keys(found.Runs[0].Figures.Values())), []string{"offered_per_second", "steady_new_order_per_minute"})
	// An embedded store runs on the clients' machine.
	check.Equal(t, found.Hardware.ClientsOnly, false)
}
