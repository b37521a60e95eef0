package tpcc

import (
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

// anyID is above every id.
var anyID = testbed.Cell{Int: math.MaxInt32}

var (
	oldestNewOrder     = &View{Table: newOrders, Deletes: true, Limit: 1}
	orderCarrier       = &View{Table: orders, Reads: []Column{oCustomer, oLines}, Writes: []Column{oCarrier}}
	lineDelivery       = &View{Table: orderLines, Reads: []Column{olAmount}, Writes: []Column{olDelivered}}
	customerDeliveries = &View{Table: customers, Reads: []Column{cBalance, cDeliveries}, Writes: []Column{cBalance, cDeliveries}}
)

// delivery is clause 2.7. It is one transaction for all districts, and the client waits for it.
func (t terminal) delivery() func(Txn) error {
	carrier := t.between(1, 10)
	return func(tx Txn) error {
		var oldest [districtsEach][]Row
		for i := range oldest {
			tx.Scan(oldestNewOrder, &oldest[i], keyOf(t.home, int64(i+1), 0), anyID)
		}
		if err := tx.Wait(); err != nil {
			return err
		}
		waiting := slices.Concat(oldest[:]...)
		if len(waiting) == 0 {
			return nil
		}
		var due, lines, buyers, lineKeys, buyerKeys []Row
		tx.Get(orderCarrier, &due, waiting...)
		if err := await(tx, &due); err != nil {
			return err
		}
		for _, order := range due {
			buyerKeys = append(buyerKeys, keyOf(t.home, order[dID].Int, order[oCustomer].Int))
			lineKeys = append(lineKeys, lineKeysOf(order)...)
		}
		tx.Get(lineDelivery, &lines, lineKeys...)
		tx.Get(customerDeliveries, &buyers, buyerKeys...)
		if err := await(tx, &lines, &buyers); err != nil {
			return err
		}

		now, rest := t.now(), lines
		for i, order := range due {
			for _, line := range rest[:order[oLines].Int] {
				line[olDelivered].Int = now
				buyers[i][cBalance].Int += line[olAmount].Int
			}
			rest = rest[order[oLines].Int:]
			order[oCarrier].Int = carrier
			buyers[i][cDeliveries].Int++
		}
		tx.Delete(newOrders, waiting...)
		tx.Update(orderCarrier, due...)
		tx.Update(lineDelivery, lines...)
		tx.Update(customerDeliveries, buyers...)
		return nil
	}
}

func lineKeysOf(order Row) (keys []Row) {
	for number := range order[oLines].Int {
		keys = append(keys, keyOf(order[wID].Int, order[dID].Int, order[oID].Int, number+1))
	}
	return keys
}
