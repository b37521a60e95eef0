//go:build unix

package chaos

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi"
)

// Every table has a key k and a number n.
const (
	// bank has balances, and an index of them.
	bank      = "bank"
	byBalance = "by_balance"
	// registers has the values of the history.
	registers = "registers"
	// blocks has, in every row, the receipt of the last large transaction.
	blocks = "blocks"
	// marks has, in every row, the count of the last strict transaction.
	marks = "marks"
	// receipts has a row for each transfer and each large transaction.
	receipts = "receipts"

	accountCount, registerCount, blockRows, markCount = 200, 48, 300, 8
	openingBalance                                    = 1000

	// stride is the distance between the keys of rows. Each client's pulse has one of the keys between them.
	stride = nodeCount + 1
)

var (
	tables = []string{bank, registers, blocks, marks, receipts}
	// trees is all that has partitions.
	trees = append(slices.Clone(tables), bank+"."+byBalance)

	// errWrong marks an answer that no fault excuses.
	errWrong = errors.New("wrong answer")
)

func wrong(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errWrong, fmt.Sprintf(format, args...))
}

func createTables(ctx context.Context, db *kivi.DB) error {
	for _, name := range tables {
		schema := kivi.Schema{Name: name, Key: []string{"k"}, Columns: []kivi.Column{
			{Name: "k", Type: kivi.Int64}, {Name: "n", Type: kivi.Int64}, {Name: "filler", Type: kivi.String},
		}}
		if name == bank {
			schema.Indexes = []kivi.Index{{Name: byBalance, Columns: []string{"n"}}}
		}
		if err := db.CreateTable(ctx, schema); err != nil {
			return err
		}
	}
	return db.Run(ctx, strict, func(tx *kivi.Txn) error {
		return errors.Join(fill(tx, bank, accountCount, openingBalance), fill(tx, marks, markCount, 0), fillBlock(tx, 0))
	})
}

func put(tx *kivi.Txn, table string, i, n int64) error { return tx.Put(table, i*stride, n, nil) }

func get(read func(string, ...any) (kivi.Row, error), table string, i int64) (int64, error) {
	row, err := read(table, i*stride)
	if err != nil {
		return 0, err
	}
	return row.Int64(1), nil
}

func fill(tx *kivi.Txn, table string, rows, n int64) (err error) {
	for i := int64(0); i < rows && err == nil; i++ {
		err = put(tx, table, i, n)
	}
	return err
}

// contents has the numbers of some rows, by their keys without the stride.
type contents map[int64]int64

// collect reads a result whose first columns are k and n.
func collect(rows *kivi.Rows, err error) (contents, error) {
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	found := contents{}
	for rows.Next() {
		k := rows.Row().Int64(0)
		if _, twice := found[k/stride]; twice || k%stride != 0 {
			return nil, wrong("the key %d came twice, or was never written", k)
		}
		found[k/stride] = rows.Row().Int64(1)
	}
	return found, rows.Err()
}

// differ names a row that is not the same in both, or returns "".
func differ(a, b contents) string {
	if maps.Equal(a, b) {
		return ""
	}
	for _, side := range []contents{a, b} {
		for i := range side {
			if x, y := a.describe(i), b.describe(i); x != y {
				return fmt.Sprintf("row %d is %s against %s, of %d rows against %d", i, x, y, len(a), len(b))
			}
		}
	}
	return ""
}

func (c contents) describe(i int64) string {
	if n, found := c[i]; found {
		return fmt.Sprint(n)
	}
	return "absent"
}

// uniform returns the number that all the rows of a table must share.
func (c contents) uniform(table string, rows int) (int64, error) {
	for i := range int64(rows) {
		if n, found := c[i]; !found || n != c[0] || len(c) != rows {
			return 0, wrong("%s is torn: of %d rows, row 0 is %s and row %d is %s", table, len(c), c.describe(0), i, c.describe(i))
		}
	}
	return c[0], nil
}
