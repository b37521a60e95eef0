package model

import (
	"fmt"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Answer is the result of a read, with the freedom that a query has: groups and
// ties come in any order, and floats may be added in any order.
type Answer struct {
	// Rows is one right result.
	Rows []script.Row
	// Overflows says that a sum does not fit, so that there is no right result but an error.
	Overflows bool

	table *script.Table
	query *script.Select
	// anyOrder says that the rows need not come in the order of their keys.
	anyOrder bool
	// uncut is the rows before LIMIT and OFFSET.
	uncut []script.Row
	// tolerance is the rounding error that each item may have.
	tolerance []float64
}

// Check returns the first way in which got is not a right result.
func (a Answer) Check(got []script.Row) error {
	check := a.checkInOrder
	if a.anyOrder {
		check = a.checkAnyOrder
	}
	shared := min(len(got), len(a.Rows))
	switch err := check(got[:shared]); {
	case err != nil:
		return err
	case len(got) < len(a.Rows):
		return fmt.Errorf("got %d of %d rows, and the model goes on with %.300s", len(got), len(a.Rows), a.Rows[shared])
	case len(got) > len(a.Rows):
		return fmt.Errorf("row %d is %.300s, and the model has no more", shared+1, got[shared])
	default:
		return nil
	}
}

func (a Answer) checkInOrder(got []script.Row) error {
	for i, row := range got {
		if !slices.EqualFunc(row, a.Rows[i], same) {
			return a.differs(i, row)
		}
	}
	return nil
}

// same tells -0 from 0, since a stored value comes back as it was.
func same(a, b value.Value) bool {
	return a.Type == b.Type && compare(a, b) == 0 && (a.Int == b.Int || isNaN(a))
}

func (a Answer) differs(i int, row script.Row) error {
	return fmt.Errorf("row %d is %.300s, and the model has %.300s", i+1, row, a.Rows[i])
}

// checkAnyOrder checks that each row sorts like the model's row at its position, and matches a distinct row of the full result.
func (a Answer) checkAnyOrder(got []script.Row) error {
	unused := map[string][]script.Row{}
	for _, row := range a.uncut {
		id := a.exactPart(row)
		unused[id] = append(unused[id], row)
	}
	for i, row := range got {
		if len(row) != len(a.query.Items) || a.order(row, a.Rows[i]) != 0 {
			return a.differs(i, row)
		}
		id := a.exactPart(row)
		if len(unused[id]) == 0 {
			return fmt.Errorf("row %d is %.300s, which the model has not, or not so often; it has %.300s", i+1, row, a.Rows)
		}
		if want := unused[id][0]; !a.near(row, want) {
			return fmt.Errorf("row %d is %.300s, and the model has %.300s", i+1, row, want)
		}
		unused[id] = unused[id][1:]
	}
	return nil
}

func (a Answer) exactPart(row script.Row) string {
	row = slices.Clone(row)
	for i, item := range a.query.Items {
		if a.table.Inexact(item) {
			row[i].Int = 0
		}
	}
	return identity(row)
}

func (a Answer) near(got, want script.Row) bool {
	for i, tolerance := range a.tolerance {
		// A sum that can overflow on the way can end as anything.
		if compare(got[i], want[i]) != 0 && !math.IsInf(tolerance, 1) && !(math.Abs(got[i].Float()-want[i].Float()) <= tolerance) {
			return false
		}
	}
	return true
}
