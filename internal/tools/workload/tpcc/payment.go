package tpcc

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

const (
	badCredit   = "BC"
	longestData = 500
)

var (
	warehouseTakings = &View{Table: warehouses, Reads: withAddress(wAddress, wYTD, wName), Writes: []Column{wYTD}}
	districtTakings  = &View{Table: districts, Reads: withAddress(dAddress, dYTD, dName), Writes: []Column{dYTD}}
	customerNames    = &View{Table: customers, ByIndex: true}
	customerAccount  = &View{
		Table:  customers,
		Reads:  withAddress(cAddress, cSince, cCreditLimit, cDiscount, cBalance, cPaid, cPayments, cLast, cFirst, cMiddle, cPhone, cCredit, cData),
		Writes: []Column{cBalance, cPaid, cPayments},
	}
	customerAccountAndData = &View{Table: customers, Reads: customerAccount.Reads, Writes: slices.Concat(customerAccount.Writes, []Column{cData})}
)

// pickCustomer draws a customer, most often by last name. The lookup by name calls Wait, and takes the middle match by first name.
func (t terminal) pickCustomer(warehouse, district int64) func(Txn) (key Row, _ error) {
	if !t.percent(60) {
		key := keyOf(warehouse, district, t.customer())
		return func(Txn) (Row, error) { return key, nil }
	}
	name := t.lastName(runNameShift)
	return func(tx Txn) (Row, error) {
		var namesakes []Row
		// No name has a space, which sorts before every letter.
		tx.Scan(customerNames, &namesakes, Row{{Int: warehouse}, {Int: district}, {Text: name}}, testbed.Cell{Text: name + " "})
		if err := await(tx, &namesakes); err != nil {
			return nil, err
		}
		return namesakes[(len(namesakes)-1)/2][:customers.Key], nil
	}
}

// payment is clause 2.5.
func (t terminal) payment() func(Txn) error {
	d, amount := t.district(), t.between(100, 500_000)
	customerWarehouse, customerDistrict := t.elsewhere(t.home, 15), d
	if customerWarehouse != t.home {
		customerDistrict = t.district()
	}
	find := t.pickCustomer(customerWarehouse, customerDistrict)
	return func(tx Txn) error {
		key, err := find(tx)
		if err != nil {
			return err
		}
		var warehouse, district, customer []Row
		tx.Get(warehouseTakings, &warehouse, keyOf(t.home))
		tx.Get(districtTakings, &district, keyOf(t.home, d))
		tx.Get(customerAccount, &customer, key)
		if err := await(tx, &warehouse, &district, &customer); err != nil {
			return err
		}

		c, changed := customer[0], customerAccount
		warehouse[0][wYTD].Int += amount
		district[0][dYTD].Int += amount
		c[cBalance].Int -= amount
		c[cPaid].Int += amount
		c[cPayments].Int++
		if c[cCredit].Text == badCredit {
			data := fmt.Sprintln(c[cID].Int, customerDistrict, customerWarehouse, d, t.home, amount) + c[cData].Text
			c[cData].Text, changed = data[:min(len(data), longestData)], customerAccountAndData
		}
		receipt := history.newRow(t.home, d, customerWarehouse, customerDistrict, c[cID].Int, t.now(), amount)
		receipt[hData].Text = warehouse[0][wName].Text + "    " + district[0][dName].Text
		tx.Update(warehouseTakings, warehouse...)
		tx.Update(districtTakings, district...)
		tx.Update(changed, c)
		tx.Insert(history, receipt)
		return nil
	}
}
