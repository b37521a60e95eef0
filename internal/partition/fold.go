package partition

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Unfolded is the rows whose adds could not be folded, and why. The versions that a partition has of them are out of date, even where they
// can be read, so a read treats them as damaged.
type Unfolded struct {
	Keys  key.Ranges
	Cause error
}

// first returns the part at the start of r in which all keys are unfolded or none is, and in the former case the cause. u may be nil.
func (u *Unfolded) first(r key.Range, reverse bool) (_ key.Range, cause error) {
	if u == nil {
		return r, nil
	}
	r, within := firstPart(r, u.Keys, reverse)
	if within {
		return r, u.Cause
	}
	return r, nil
}

// Fold returns the row that an add makes of the version before it. p must have every earlier commit of the key as a row, and table must
// know the add's columns.
//
// It returns nil if p has the result already, or has no row to add to. The latter means that a later write has replaced the row, and that
// the versions before that have been dropped because no snapshot reads them.
func (p *Partition) Fold(table *row.Format, add mvcc.Version) ([]byte, error) {
	before, err := p.find(add.Key, add.Commit)
	if err != nil || before.Commit == add.Commit {
		return nil, err
	}
	data := p.unlessHidden(before, add.Key, add.Commit).Encoded(table)
	if data == nil {
		return nil, nil
	}
	data = table.Current(data)
	for amount := range mvcc.Add(add.Row).All() {
		if amount.Place >= len(table.Columns) {
			return nil, fmt.Errorf("%w: table %q: an add names column %d", errs.ErrCorrupt, table.Name, amount.Place+1)
		}
		if t, n := table.Number(data, amount.Place); t.Kind == value.Int64 || t.Kind == value.Decimal {
			table.SetWord(data, amount.Place, uint64(amount.To(n)))
		}
	}
	return data, nil
}
