package demo

import (
	"cmp"
	"context"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/tools/importer"
	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/report"
)

// verify reads the whole table back, and compares it with the expected digest.
func (d *demo) verify(ctx context.Context) error {
	found, err := d.digestTable(ctx)
	if err != nil {
		return fmt.Errorf("reading the table back: %w", err)
	}
	d.report.Checks = d.compare(found)
	d.say("")
	if err := cmp.Or(report.WriteChecks(d.out, d.report.Checks), report.Verdict(d.report.Checks)); err != nil {
		return err
	}
	d.say("")
	d.say("Passed: the row count and every column's checksum match the source, after %s.", render.Count(d.report.Commits, "commit"))
	return nil
}

func (d *demo) digestTable(ctx context.Context) (found *digest, err error) {
	const progressRows = 1 << 14
	values := make([]value.Value, len(d.schema.Columns))
	err = d.db.View(ctx, func(tx *kivi.Txn) error {
		found = newDigest(len(values))
		rows, err := tx.Scan(d.schema.Name, kivi.Range{})
		if err != nil {
			return err
		}
		for rows.Next() {
			if err := readRow(values, d.schema.Columns, rows.Row()); err != nil {
				return err
			}
			if found.add(values); found.rows%progressRows == 0 && found.rows < d.expected.rows {
				d.Progress.Report("checking", found.rows, d.expected.rows)
			}
		}
		return rows.Err()
	})
	d.Progress.Report("checking", d.expected.rows, d.expected.rows)
	return found, err
}

func (d *demo) compare(found *digest) []report.Check {
	sums := func(name string, expected, found uint64) report.Check {
		return report.Check{Name: name, Expected: fmt.Sprintf("%016x", expected), Found: fmt.Sprintf("%016x", found), OK: expected == found}
	}
	checks := []report.Check{report.Between("rows", d.expected.rows, d.expected.rows, found.rows)}
	for i, c := range d.schema.Columns {
		checks = append(checks, sums("column "+c.Name, d.expected.columns[i], found.columns[i]))
	}
	return append(checks, sums("every swap in place", d.expected.placement, found.placement))
}

// A digest sums hashes, so the order of the rows makes no difference to it.
type digest struct {
	rows int64
	// columns has a sum for each column, which a swap leaves as it is.
	columns []uint64
	// placement sums whole rows with their keys. Each swap changes it by a known amount, so it reveals a commit that was lost altogether.
	placement uint64
}

func newDigest(columns int) *digest { return &digest{columns: make([]uint64, columns)} }

func (d *digest) add(row []value.Value) {
	d.rows++
	for i, v := range row {
		d.columns[i] += hashValue(v)
	}
	d.placement += hashRow(row)
}

func hashValue(v value.Value) uint64 {
	if v.Kind.Variable() {
		return xxhash.Sum64(v.Data)
	}
	return mix(uint64(v.Int) + mix(uint64(v.Kind)))
}

func hashRow(row []value.Value) (hash uint64) {
	for _, v := range row {
		hash = mix(hash + hashValue(v))
	}
	return hash
}

// mix is a one-to-one scramble, in which each bit of x moves about half of the result's.
func mix(x uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15
	for range 3 {
		x = (x + 1) * odd
		x ^= x >> 32
	}
	return x
}

// readRow fills values from a row of the database.
func readRow(values []value.Value, columns []kivi.Column, row kivi.Row) (err error) {
	for i, c := range columns {
		if values[i], err = value.From(importer.ValueType(c), row.Value(i)); err != nil {
			return err
		}
	}
	return nil
}
