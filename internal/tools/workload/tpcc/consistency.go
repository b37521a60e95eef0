package tpcc

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/tools/workload/report"
)

// conditions names the consistency conditions of clause 3.3.2, from 1. The eleventh allows for the deliveries that have been made.
var conditions = [...]string{
	1:  "warehouse takings = its districts'",
	2:  "next order id follows the last",
	3:  "new orders have no gap",
	4:  "district's lines = its line counts",
	5:  "no carrier only for new orders",
	6:  "order's lines = its line count",
	7:  "lines delivered with their order",
	8:  "warehouse takings = its history",
	9:  "district takings = its history",
	10: "balance = deliveries - history",
	11: "old orders = deliveries",
	12: "balance + payments = deliveries",
}

var (
	warehouseAudit = &View{Table: warehouses, Reads: []Column{wYTD}}
	districtAudit  = &View{Table: districts, Reads: []Column{dYTD, dNextOrder}}
	customerAudit  = &View{Table: customers, Reads: []Column{cBalance, cPaid, cDeliveries}}
	historyAudit   = &View{Table: history, Reads: []Column{wID, dID, hCustomerWarehouse, hCustomerDistrict, hCustomer, hAmount}}
	orderAudit     = &View{Table: orders, Reads: []Column{oCustomer, oCarrier, oLines}}
	newOrderAudit  = &View{Table: newOrders}
	stockAudit     = &View{Table: stock, Reads: []Column{sYTD}}
)

// A place is a warehouse, a district or a customer, with zeros for what it does not name.
type place struct{ warehouse, district, customer int64 }

type audit struct {
	Scale
	broken [len(conditions)]int64
	// receipts sums the history.
	receipts map[place]int64
	// lasting counts the rows of warehouse, district, customer and stock, which the mix neither adds nor deletes.
	lasting int64
	// The rest leave out what was loaded.
	orders, payments, sold, taken int64
}

// Verify counts the breaches of each consistency condition, and compares the tables with the commits that were acknowledged.
func (w *Workload) Verify(ctx context.Context) (checks []report.Check, _ error) {
	var a audit
	err := w.store.Run(ctx, true, func(tx Txn) error {
		a = audit{Scale: w.scale, receipts: map[place]int64{}}
		err := a.readHistory(tx)
		for id := int64(1); id <= a.Warehouses && err == nil; id++ {
			err = a.warehouse(tx, id)
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("reading the tables back: %w", err)
	}
	for i := 1; i < len(conditions); i++ {
		checks = append(checks, report.None(fmt.Sprintf("%d: %s", i, conditions[i]), a.broken[i]))
	}
	committed := func(name string, c *commits, found int64) report.Check {
		return report.Between(name, c.sure.Load(), c.sure.Load()+c.unknown.Load(), found)
	}
	loaded := a.Warehouses * (1 + districtsEach*(1+a.Customers) + a.Items)
	checks = append(checks, report.Between("rows that were loaded to stay", loaded, loaded, a.lasting))
	return append(checks, committed("orders committed", &w.ordered, a.orders), committed("payments committed", &w.paid, a.payments),
		report.Between("stock taken for them", a.sold, a.sold, a.taken), report.None("wrong answers under load", w.wrongAnswers.Load())), nil
}

func (a *audit) require(condition int, holds bool) {
	if !holds {
		a.broken[condition]++
	}
}

func (a *audit) readHistory(tx Txn) error {
	a.payments = -a.Warehouses * districtsEach * a.Customers
	return eachRow(tx, historyAudit, func(h Row) {
		a.payments++
		a.receipts[place{warehouse: h[wID].Int}] += h[hAmount].Int
		a.receipts[place{warehouse: h[wID].Int, district: h[dID].Int}] += h[hAmount].Int
		a.receipts[place{h[hCustomerWarehouse].Int, h[hCustomerDistrict].Int, h[hCustomer].Int}] += h[hAmount].Int
	})
}

func (a *audit) warehouse(tx Txn, id int64) error {
	var warehouse, its, stocked []Row
	tx.Get(warehouseAudit, &warehouse, keyOf(id))
	tx.Scan(districtAudit, &its, keyOf(id, 0), anyID)
	tx.Scan(stockAudit, &stocked, keyOf(id, 0), anyID)
	if err := tx.Wait(); err != nil {
		return err
	}
	a.lasting += int64(len(its) + len(stocked))
	for _, s := range stocked {
		a.taken += s[sYTD].Int
	}
	var takings int64
	for _, d := range its {
		takings += d[dYTD].Int
		if err := a.district(tx, d); err != nil {
			return err
		}
	}
	if row := warehouse[0]; row != nil {
		a.lasting++
		a.require(1, row[wYTD].Int == takings)
		a.require(8, row[wYTD].Int == a.receipts[place{warehouse: id}])
	}
	return nil
}

func (a *audit) district(tx Txn, district Row) error {
	w, d := district[wID].Int, district[dID].Int
	var buyers, all, waiting, lines []Row
	tx.Scan(customerAudit, &buyers, keyOf(w, d, 0), anyID)
	tx.Scan(orderAudit, &all, keyOf(w, d, 0), anyID)
	tx.Scan(newOrderAudit, &waiting, keyOf(w, d, 0), anyID)
	tx.Scan(lineStatus, &lines, keyOf(w, d, 0), anyID)
	if err := tx.Wait(); err != nil {
		return err
	}
	a.lasting += int64(len(buyers))
	last := district[dNextOrder].Int - 1
	a.orders += int64(len(all)) - a.Customers
	a.require(2, len(all) > 0 && all[len(all)-1][oID].Int == last)
	if n := len(waiting); n > 0 {
		a.require(2, waiting[n-1][oID].Int == last)
		a.require(3, waiting[n-1][oID].Int-waiting[0][oID].Int+1 == int64(n))
	}
	a.require(9, district[dYTD].Int == a.receipts[place{warehouse: w, district: d}])

	owed, deliveries := a.ordersOfDistrict(all, waiting, lines), a.delivered()
	for _, c := range buyers {
		id := c[cID].Int
		deliveries += c[cDeliveries].Int
		a.require(10, c[cBalance].Int == owed[id]-a.receipts[place{w, d, id}])
		a.require(12, c[cBalance].Int+c[cPaid].Int == owed[id])
	}
	a.require(11, int64(len(all)-len(waiting)) == deliveries)
	return nil
}

// ordersOfDistrict returns the worth of what was delivered to each customer.
func (a *audit) ordersOfDistrict(all, waiting, lines []Row) (owed map[int64]int64) {
	owed = map[int64]int64{}
	isNew, linesOf := map[int64]bool{}, map[int64][]Row{}
	for _, n := range waiting {
		isNew[n[oID].Int] = true
	}
	for _, line := range lines {
		if linesOf[line[oID].Int] = append(linesOf[line[oID].Int], line); line[oID].Int > a.Customers {
			a.sold += line[olQuantity].Int
		}
	}
	var counted int64
	for _, order := range all {
		id, undelivered := order[oID].Int, order[oCarrier].Int == 0
		counted += order[oLines].Int
		a.require(5, undelivered == isNew[id])
		a.require(6, order[oLines].Int == int64(len(linesOf[id])))
		for _, line := range linesOf[id] {
			if a.require(7, undelivered == (line[olDelivered].Int == 0)); line[olDelivered].Int != 0 {
				owed[order[oCustomer].Int] += line[olAmount].Int
			}
		}
	}
	a.require(4, counted == int64(len(lines)))
	return owed
}
