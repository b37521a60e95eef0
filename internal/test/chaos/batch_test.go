//go:build unix

package chaos

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
)

const batchPrefix, batchRows, groupCount, mostAmount = "import_", 2000, 7, 1_000_000

// batch is an imported table. Its rows follow from its number.
type batch uint64

func (b batch) String() string { return fmt.Sprint(batchPrefix, uint64(b)) }

type record struct {
	id, group, amount int64
	note              string
}

func (b batch) records() []record {
	dice, records := rand.New(rand.NewPCG(uint64(b), 0)), make([]record, batchRows)
	for i := range records {
		records[i] = record{int64(i), dice.Int64N(groupCount), dice.Int64N(mostAmount), fmt.Sprintf("ä, %x", dice.Uint64())}
	}
	return records
}

// write makes a file of CSV or of JSON lines, in the order of the keys or not, and returns its path.
func (b batch) write(stem string) (string, error) {
	records := b.records()
	if b%3 == 0 {
		slices.SortFunc(records, func(x, y record) int { return strings.Compare(x.note, y.note) })
	}
	path, header, line := stem+".csv", "id,grp,amount,note\n", "%d,%d,%d,%q\n"
	if b%2 == 0 {
		path, header, line = stem+".jsonl", "", `{"id":%d,"grp":%d,"amount":%d,"note":%q}`+"\n"
	}
	text := bytes.NewBufferString(header)
	for _, r := range records {
		fmt.Fprintf(text, line, r.id, r.group, r.amount, r.note)
	}
	return path, os.WriteFile(path, text.Bytes(), 0o600)
}

// verify compares every row.
func (b batch) verify(tx *kivi.Txn) error {
	return b.expect(tx, b.records(), "SELECT id, grp, amount, note FROM %v")
}

// query asks for groups, for the greatest rows or for a range, and works out the answer from the records.
func (b batch) query(tx *kivi.Txn, dice *rand.Rand) error {
	records, limit := b.records(), dice.Int64N(mostAmount)
	below := slices.DeleteFunc(slices.Clone(records), func(r record) bool { return r.amount >= limit })
	switch dice.IntN(3) {
	case 0:
		groups := make([]record, groupCount)
		for _, r := range below {
			g := groups[r.group]
			groups[r.group] = record{g.id + 1, r.group, g.amount + r.amount, max(g.note, r.note)}
		}
		groups = slices.DeleteFunc(groups, func(g record) bool { return g.id == 0 })
		return b.expect(tx, groups, "SELECT count(*), grp, sum(amount), max(note) FROM %v WHERE amount < ? GROUP BY grp ORDER BY grp", limit)
	case 1:
		slices.SortStableFunc(below, func(x, y record) int { return cmp.Compare(y.amount, x.amount) })
		return b.expect(tx, below[:min(len(below), 20)], "SELECT * FROM %v WHERE amount < ? ORDER BY amount DESC, id LIMIT 20", limit)
	default:
		from := dice.IntN(batchRows - 200)
		like := slices.DeleteFunc(records[from:from+200], func(r record) bool { return !strings.Contains(r.note, "a") })
		return b.expect(tx, like, "SELECT * FROM %v WHERE id >= ? AND id < ? AND note LIKE ?", from, from+200, "%a%")
	}
}

// expect runs a query, in which %v stands for the table.
func (b batch) expect(tx *kivi.Txn, want []record, query string, args ...any) error {
	query = fmt.Sprintf(query, b)
	rows, err := tx.Query(query, args...)
	if err != nil {
		return err
	}
	i := 0
	for row, err := range rows.All() {
		if err != nil {
			return err
		}
		if got := (record{row.Int64(0), row.Int64(1), row.Int64(2), row.Text(3)}); i >= len(want) || got != want[i] {
			return wrong("%s with %v: row %d is %v; want %v", query, args, i, got, want[min(i, len(want)):min(i+1, len(want))])
		}
		i++
	}
	if i != len(want) {
		return wrong("%s with %v gives %d rows; want %d", query, args, i, len(want))
	}
	return nil
}
