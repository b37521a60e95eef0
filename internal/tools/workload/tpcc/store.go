// Package tpcc is a workload derived from TPC-C: its nine tables, its five transactions in the standard mix, and its consistency
// conditions. Clients have no keying or think time. Start at Run.
//
// The logic is written against [Store], so that other databases can run the very same.
// Money is in cents, rates in ten-thousandths, and times in microseconds. Zero stands for NULL.
package tpcc

import (
	"context"
	"iter"

	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

// A Row has a cell for each column of its table. A key is a row's leading cells.
type Row = []testbed.Cell

// A Store is a database.
type Store interface {
	// Load creates a table, with its rows and its index. It keeps no row.
	Load(ctx context.Context, t *Table, rows iter.Seq[Row]) error
	// Run calls fn in a transaction, and commits unless fn fails. After a conflict it calls fn again.
	Run(ctx context.Context, readOnly bool, fn func(Txn) error) error
}

// A Txn only queues its calls, so that a store can save round trips. It makes the reads at the next Wait, and the writes by the commit. No
// read follows a write.
type Txn interface {
	// Get leaves in into the row of each key, in order, or nil if there is none. The keys differ.
	Get(v *View, into *[]Row, keys ...Row)
	// Scan leaves in into the rows that have the values of from in their leading columns, except that
	// the last of those may be anything from that value up to to, exclusive. Without from, it gives all rows.
	Scan(v *View, into *[]Row, from Row, to testbed.Cell)
	Wait() error

	// Insert adds rows whose keys are new.
	Insert(t *Table, rows ...Row)
	// Update stores the changes to rows that were read through v.
	Update(v *View, rows ...Row)
	Delete(t *Table, keys ...Row)
}

// A streamer is a [Txn] that can go through a table without holding its rows.
type streamer interface {
	each(v *View, visit func(Row)) error
}

// eachRow visits all rows of a table, in constant memory if the store can.
func eachRow(tx Txn, v *View, visit func(Row)) error {
	if s, ok := tx.(streamer); ok {
		return s.each(v, visit)
	}
	var rows []Row
	tx.Scan(v, &rows, nil, testbed.Cell{})
	err := tx.Wait()
	for _, row := range rows {
		visit(row)
	}
	return err
}

// Column is a place in a row.
type Column int

// Table describes a table.
type Table struct {
	Name    string
	Columns []ColumnInfo
	// Key counts the leading columns that make up the key, if there is one.
	Key int
	// Index has the columns of its one index, if any.
	Index []Column
}

// ColumnInfo describes a column.
type ColumnInfo struct {
	Name string
	Text bool
}

// A View is one way of using a table, which a store can prepare. There is a fixed number of them.
type View struct {
	Table *Table
	// Reads has the columns that are needed besides the key. Writes has those that Update changes.
	Reads, Writes []Column
	// Deletes says that the rows are read to be deleted.
	Deletes bool
	// The rest is for scans, which go by the key unless ByIndex is set.
	ByIndex, Reverse bool
	Limit            int
}

func (t *Table) newRow(key ...int64) Row {
	row := make(Row, len(t.Columns))
	for i, n := range key {
		row[i].Int = n
	}
	return row
}

func keyOf(numbers ...int64) Row {
	key := make(Row, len(numbers))
	for i, n := range numbers {
		key[i].Int = n
	}
	return key
}

// Value returns a cell of the column as a driver takes it.
func (c ColumnInfo) Value(cell testbed.Cell) any {
	if c.Text {
		return cell.Text
	}
	return cell.Int
}

// Order returns the columns that a scan goes by.
func (v *View) Order() []Column {
	if v.ByIndex {
		return v.Table.Index
	}
	return []Column{0, 1, 2, 3}[:v.Table.Key]
}
