package tpcc

import (
	"cmp"
	"slices"
)

const (
	fewestLines = 5
	mostLines   = 15
)

var (
	warehouseTax   = &View{Table: warehouses, Reads: []Column{wTax}}
	districtOrders = &View{Table: districts, Reads: []Column{dTax, dNextOrder}, Writes: []Column{dNextOrder}}
	customerTerms  = &View{Table: customers, Reads: []Column{cDiscount, cLast, cCredit}}
	itemPrices     = &View{Table: items, Reads: []Column{iPrice, iName, iData}}
	// stockFor has a view for each district, which reads only its own text.
	stockFor = func() (views [districtsEach]*View) {
		counts := []Column{sQuantity, sYTD, sOrders, sRemoteOrders}
		for i := range views {
			views[i] = &View{Table: stock, Reads: slices.Concat(counts, []Column{sData, sDistrictInfo + Column(i)}), Writes: counts}
		}
		return views
	}()
)

type orderItem struct{ supplier, item, quantity int64 }

// orderItems draws distinct items, sorted by their stock key so that a store with locks meets no deadlock.
func (t terminal) orderItems() (orderItems []orderItem) {
	for count := t.between(fewestLines, mostLines); int64(len(orderItems)) < count; {
		if item := t.item(); !slices.ContainsFunc(orderItems, func(w orderItem) bool { return w.item == item }) {
			orderItems = append(orderItems, orderItem{t.elsewhere(t.home, 1), item, t.between(1, 10)})
		}
	}
	if t.percent(1) {
		orderItems[0].item = t.Items + 1
	}
	slices.SortFunc(orderItems, func(a, b orderItem) int {
		return cmp.Or(cmp.Compare(a.supplier, b.supplier), cmp.Compare(a.item, b.item))
	})
	return orderItems
}

// newOrder is clause 2.4.
func (t terminal) newOrder() func(Txn) error {
	d, c, orderItems := t.district(), t.customer(), t.orderItems()
	var itemKeys, stockKeys []Row
	for _, w := range orderItems {
		itemKeys, stockKeys = append(itemKeys, keyOf(w.item)), append(stockKeys, keyOf(w.supplier, w.item))
	}
	return func(tx Txn) error {
		var warehouse, district, customer, priced, stocked []Row
		tx.Get(warehouseTax, &warehouse, keyOf(t.home))
		tx.Get(districtOrders, &district, keyOf(t.home, d))
		tx.Get(customerTerms, &customer, keyOf(t.home, d, c))
		tx.Get(itemPrices, &priced, itemKeys...)
		tx.Get(stockFor[d-1], &stocked, stockKeys...)
		if err := await(tx, &warehouse, &district, &customer); err != nil {
			return err
		}
		if i := slices.IndexFunc(orderItems, func(w orderItem) bool { return w.item > t.Items }); i >= 0 && priced[i] == nil {
			return errUnusedItem
		}
		if err := await(tx, &priced, &stocked); err != nil {
			return err
		}

		id := district[0][dNextOrder].Int
		district[0][dNextOrder].Int++
		order, lines := orders.newRow(t.home, d, id, c, t.now()), make([]Row, len(orderItems))
		order[oLines].Int, order[oAllLocal].Int = int64(len(orderItems)), 1
		for i, w := range orderItems {
			if takeStock(stocked[i], w.quantity); w.supplier != t.home {
				stocked[i][sRemoteOrders].Int++
				order[oAllLocal].Int = 0
			}
			lines[i] = orderLines.newRow(t.home, d, id, int64(i+1), w.item, w.supplier)
			lines[i][olQuantity].Int, lines[i][olAmount].Int = w.quantity, w.quantity*priced[i][iPrice].Int
			lines[i][olDistrictInfo] = stocked[i][sDistrictInfo+Column(d-1)]
		}
		tx.Update(districtOrders, district...)
		tx.Update(stockFor[d-1], stocked...)
		tx.Insert(orders, order)
		tx.Insert(newOrders, keyOf(t.home, d, id))
		tx.Insert(orderLines, lines...)
		return nil
	}
}

func takeStock(row Row, quantity int64) {
	if row[sQuantity].Int -= quantity; row[sQuantity].Int < 10 {
		row[sQuantity].Int += 91
	}
	row[sYTD].Int += quantity
	row[sOrders].Int++
}
