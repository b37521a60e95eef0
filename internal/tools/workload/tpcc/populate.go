package tpcc

import (
	"context"
	"iter"
	"math/rand/v2"
)

const (
	// firstPayment is what each customer has paid at the start.
	firstPayment = 1000
	// loadTime is the start of 2026. A fixed one gives every store the same rows.
	loadTime = 1_767_225_600_000_000
)

// Populate loads the tables as clause 4.3.3 says, with the same rows each time.
func Populate(ctx context.Context, store Store, scale Scale) error {
	// The first rows of each table lie under the keys that these bounds span.
	perDistrict := []int64{scale.Warehouses, districtsEach}
	perCustomer := []int64{scale.Warehouses, districtsEach, scale.Customers}
	for i, t := range []struct {
		table  *Table
		bounds []int64
		rows   func(d random, key []int64) []Row
	}{
		{items, []int64{scale.Items}, random.firstItem},
		{warehouses, []int64{scale.Warehouses}, random.firstWarehouse},
		{stock, []int64{scale.Warehouses, scale.Items}, random.firstStock},
		{districts, perDistrict, random.firstDistrict},
		{customers, perCustomer, random.firstCustomer},
		{history, perCustomer, random.firstHistory},
		{orders, perDistrict, random.firstOrders},
		{newOrders, perCustomer, random.firstNewOrder},
		{orderLines, perCustomer, random.firstLines},
	} {
		d := random{rand.New(rand.NewPCG(uint64(i), 1)), scale}
		err := store.Load(ctx, t.table, func(yield func(Row) bool) {
			for key := range keysUpTo(t.bounds) {
				for _, row := range t.rows(d, key) {
					if !yield(row) {
						return
					}
				}
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// keysUpTo counts from all ones up to bounds, in key order.
func keysUpTo(bounds []int64) iter.Seq[[]int64] {
	return func(yield func([]int64) bool) {
		if len(bounds) == 0 {
			yield(nil)
			return
		}
		last := len(bounds) - 1
		for prefix := range keysUpTo(bounds[:last]) {
			for n := range bounds[last] {
				if !yield(append(prefix, n+1)) {
					return
				}
			}
		}
	}
}

func (d random) firstItem(key []int64) []Row {
	row := items.newRow(key...)
	row[iImage].Int, row[iPrice].Int = d.between(1, 10_000), d.between(100, 10_000)
	row[iName].Text, row[iData].Text = d.letters(14, 24), d.itemData()
	return []Row{row}
}

func (d random) firstWarehouse(key []int64) []Row {
	row := warehouses.newRow(key...)
	row[wTax].Int, row[wYTD].Int, row[wName].Text = d.between(0, 2000), districtsEach*d.Customers*firstPayment, d.letters(6, 10)
	d.address(row[wAddress:])
	return []Row{row}
}

func (d random) firstStock(key []int64) []Row {
	row := stock.newRow(key...)
	row[sQuantity].Int, row[sData].Text = d.between(10, 100), d.itemData()
	for i := range Column(districtsEach) {
		row[sDistrictInfo+i].Text = d.letters(24, 24)
	}
	return []Row{row}
}

func (d random) firstDistrict(key []int64) []Row {
	row := districts.newRow(key...)
	row[dTax].Int, row[dYTD].Int, row[dNextOrder].Int, row[dName].Text = d.between(0, 2000), d.Customers*firstPayment, d.Customers+1, d.letters(6, 10)
	d.address(row[dAddress:])
	return []Row{row}
}

func (d random) firstCustomer(key []int64) []Row {
	row := customers.newRow(key...)
	row[cSince].Int, row[cCreditLimit].Int, row[cDiscount].Int = loadTime, 5_000_000, d.between(0, 5000)
	row[cBalance].Int, row[cPaid].Int, row[cPayments].Int = -firstPayment, firstPayment, 1
	if row[cLast].Text = d.lastName(loadNameShift); key[cID] <= d.lastNames() {
		row[cLast].Text = lastName(key[cID] - 1)
	}
	if row[cCredit].Text = "GC"; d.percent(10) {
		row[cCredit].Text = badCredit
	}
	row[cFirst].Text, row[cMiddle].Text, row[cPhone].Text, row[cData].Text = d.letters(8, 16), "OE", d.digits(16), d.letters(300, longestData)
	d.address(row[cAddress:])
	return []Row{row}
}

func (d random) firstHistory(key []int64) []Row {
	row := history.newRow(key[wID], key[dID], key[wID], key[dID], key[cID])
	row[hDate].Int, row[hAmount].Int, row[hData].Text = loadTime, firstPayment, d.letters(12, 24)
	return []Row{row}
}

// firstLineCount is a function of the order, since two tables need it.
func firstLineCount(warehouse, district, order int64) int64 {
	return fewestLines + int64(rand.NewPCG(uint64(warehouse*districtsEach+district), uint64(order)).Uint64()%(mostLines-fewestLines+1))
}

func (d random) firstOrders(key []int64) (rows []Row) {
	for i, customer := range d.Perm(int(d.Customers)) {
		id := int64(i + 1)
		row := orders.newRow(key[wID], key[dID], id, int64(customer+1), loadTime)
		if row[oLines].Int, row[oAllLocal].Int = firstLineCount(key[wID], key[dID], id), 1; id <= d.delivered() {
			row[oCarrier].Int = d.between(1, 10)
		}
		rows = append(rows, row)
	}
	return rows
}

func (d random) firstNewOrder(key []int64) []Row {
	if key[oID] <= d.delivered() {
		return nil
	}
	return []Row{newOrders.newRow(key...)}
}

func (d random) firstLines(key []int64) (rows []Row) {
	for number := range firstLineCount(key[wID], key[dID], key[oID]) {
		row := orderLines.newRow(key[wID], key[dID], key[oID], number+1, d.between(1, d.Items), key[wID])
		if row[olQuantity].Int, row[olDistrictInfo].Text = 5, d.letters(24, 24); key[oID] <= d.delivered() {
			row[olDelivered].Int = loadTime
		} else {
			row[olAmount].Int = d.between(1, 999_999)
		}
		rows = append(rows, row)
	}
	return rows
}
