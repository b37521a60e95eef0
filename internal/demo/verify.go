package demo

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/render"
	"github.com/kivi-engine/kivi/internal/value"
)

// ErrMismatch says that the table does not hold what was loaded and committed.
var ErrMismatch = errors.New("the table differs from what was loaded and committed")

// Check is one comparison of the table with what it must hold.
type Check struct {
	Name     string `json:"name"`
	Expected string `json:"expected"`
	Found    string `json:"found"`
	OK       bool   `json:"ok"`
}

// verify reads the whole table back, and compares it with the expected digest.
func (d *demo) verify(ctx context.Context) error {
	found, err := d.digestTable(ctx)
	if err != nil {
		return fmt.Errorf("reading the table back: %w", err)
	}
	d.report.Checks = d.compare(found)
	d.say("")
	grid := render.NewGrid(d.out, render.Heading{Name: "check"},
		render.Heading{Name: "expected", Right: true}, render.Heading{Name: "found", Right: true}, render.Heading{Name: "result"})
	var failed []string
	for _, c := range d.report.Checks {
		result := "ok"
		if !c.OK {
			result, failed = "DIFFERS", append(failed, c.Name)
		}
		grid.Add(c.Name, c.Expected, c.Found, result)
	}
	if err := grid.Flush(); err != nil {
		return err
	}
	if len(failed) > 0 {
		return fmt.Errorf("%w (%s); this is a fault in KiVi, please report it", ErrMismatch, strings.Join(failed, ", "))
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

func (d *demo) compare(found *digest) []Check {
	sums := func(name string, expected, found uint64) Check {
		return Check{name, fmt.Sprintf("%016x", expected), fmt.Sprintf("%016x", found), expected == found}
	}
	checks := []Check{{"rows", strconv.FormatInt(d.expected.rows, 10), strconv.FormatInt(found.rows, 10), d.expected.rows == found.rows}}
	for i, c := range d.schema.Columns {
		checks = append(checks, sums("column "+c.Name, d.expected.columns[i], found.columns[i]))
	}
	return append(checks, sums("every swap in place", d.expected.placement, found.placement))
}
