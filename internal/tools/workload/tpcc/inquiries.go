package tpcc

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

// recentOrders is how many a StockLevel looks at.
const recentOrders = 20

var (
	customerBalance = &View{Table: customers, Reads: []Column{cBalance, cLast, cFirst, cMiddle}}
	latestOrder     = &View{Table: orders, Reads: []Column{oEntered, oCarrier, oLines}, ByIndex: true, Reverse: true, Limit: 1}
	lineStatus      = &View{Table: orderLines, Reads: []Column{olItem, olSupplier, olDelivered, olQuantity, olAmount}}
	nextOrder       = &View{Table: districts, Reads: []Column{dNextOrder}}
	lineItems       = &View{Table: orderLines, Reads: []Column{olItem}}
	stockQuantity   = &View{Table: stock, Reads: []Column{sQuantity}}
)

// orderStatus is clause 2.6.
func (t terminal) orderStatus() func(Txn) error {
	d := t.district()
	find := t.pickCustomer(t.home, d)
	return func(tx Txn) error {
		key, err := find(tx)
		if err != nil {
			return err
		}
		var customer, order, lines []Row
		tx.Get(customerBalance, &customer, key)
		tx.Scan(latestOrder, &order, keyOf(t.home, d, key[cID].Int, 0), anyID)
		if err := await(tx, &customer, &order); err != nil {
			return err
		}
		tx.Scan(lineStatus, &lines, keyOf(t.home, d, order[0][oID].Int, 0), anyID)
		if err = tx.Wait(); err == nil && int64(len(lines)) != order[0][oLines].Int {
			err = fmt.Errorf("%w: an order of %d lines has %d", errWrong, order[0][oLines].Int, len(lines))
		}
		return err
	}
}

// stockLevel is clause 2.8.
func (t terminal) stockLevel() func(Txn) error {
	d, threshold := t.district(), t.between(10, 20)
	return func(tx Txn) error {
		_, err := lowStock(tx, t.home, d, threshold)
		return err
	}
}

// lowStock counts the items of a district's recent orders that are below a threshold.
func lowStock(tx Txn, w, d, threshold int64) (low int, _ error) {
	var district, lines, stocked, keys []Row
	tx.Get(nextOrder, &district, keyOf(w, d))
	if err := await(tx, &district); err != nil {
		return 0, err
	}
	next := district[0][dNextOrder].Int
	tx.Scan(lineItems, &lines, keyOf(w, d, next-recentOrders), testbed.Cell{Int: next})
	if err := await(tx, &lines); err != nil {
		return 0, err
	}
	sold := make([]int64, len(lines))
	for i, line := range lines {
		sold[i] = line[olItem].Int
	}
	slices.Sort(sold)
	for _, item := range slices.Compact(sold) {
		keys = append(keys, keyOf(w, item))
	}
	tx.Get(stockQuantity, &stocked, keys...)
	if err := await(tx, &stocked); err != nil {
		return 0, err
	}
	for _, row := range stocked {
		if row[sQuantity].Int < threshold {
			low++
		}
	}
	return low, nil
}
