package tpcc

import "strings"

// Each list of columns is in the order of the constants below it.
const address = " street_1$ street_2$ city$ state$ zip$"

var warehouses = NewTable("warehouse", 1, "id tax ytd name$"+address)

const (
	wID Column = iota
	wTax
	wYTD
	wName
	wAddress
)

var districts = NewTable("district", 2, "w_id id tax ytd next_o_id name$"+address)

const (
	dID Column = iota + 1
	dTax
	dYTD
	dNextOrder
	dName
	dAddress
)

var customers = NewTable("customer", 3, "w_id d_id id since credit_lim discount balance ytd_payment payment_cnt delivery_cnt "+
	"last_name$ first_name$ middle$ phone$ credit$ data$"+address, wID, dID, cLast, cFirst)

const (
	cID Column = iota + 2
	cSince
	cCreditLimit
	cDiscount
	cBalance
	cPaid
	cPayments
	cDeliveries
	cLast
	cFirst
	cMiddle
	cPhone
	cCredit
	cData
	cAddress
)

var history = NewTable("history", 0, "w_id d_id c_w_id c_d_id c_id paid_d amount data$")

const (
	hCustomerWarehouse Column = iota + 2
	hCustomerDistrict
	hCustomer
	hDate
	hAmount
	hData
)

var (
	orders    = NewTable("orders", 3, "w_id d_id id c_id entry_d carrier_id ol_cnt all_local", wID, dID, oCustomer, oID)
	newOrders = NewTable("new_order", 3, "w_id d_id o_id")
)

const (
	oID Column = iota + 2
	oCustomer
	oEntered
	oCarrier
	oLines
	oAllLocal
)

var orderLines = NewTable("order_line", 4, "w_id d_id o_id number i_id supply_w_id delivery_d quantity amount dist_info$")

const (
	olItem Column = iota + 4
	olSupplier
	olDelivered
	olQuantity
	olAmount
	olDistrictInfo
)

var items = NewTable("item", 1, "id im_id price name$ data$")

const (
	iImage Column = iota + 1
	iPrice
	iName
	iData
)

var stock = NewTable("stock", 2, "w_id i_id quantity ytd order_cnt remote_cnt data$ "+
	"dist_01$ dist_02$ dist_03$ dist_04$ dist_05$ dist_06$ dist_07$ dist_08$ dist_09$ dist_10$")

const (
	sItem Column = iota + 1
	sQuantity
	sYTD
	sOrders
	sRemoteOrders
	sData
	sDistrictInfo
)

// NewTable takes the names of the columns with spaces between them. Those of texts end in $. The key is so many leading columns.
func NewTable(name string, key int, columns string, index ...Column) *Table {
	t := &Table{Name: name, Key: key, Index: index}
	for column := range strings.FieldsSeq(columns) {
		name, text := strings.CutSuffix(column, "$")
		t.Columns = append(t.Columns, ColumnInfo{name, text})
	}
	return t
}

// withAddress adds the five columns of an address to some others.
func withAddress(first Column, others ...Column) []Column {
	return append(others, first, first+1, first+2, first+3, first+4)
}
