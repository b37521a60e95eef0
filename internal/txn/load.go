package txn

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Load implements backend.Txn.
func (tx *Txn) Load(table *row.Format, b *vector.Batch) (accepted int, err error) {
	d, err := tx.Definition(table.ID)
	if err = cmp.Or(tx.m.ReadOnly, tx.doom, err); err != nil {
		return -1, err
	}
	if b.Len == 0 {
		return 0, nil
	}
	for _, position := range d.Key {
		if at := b.Columns[position].Nulls.Next(0); at >= 0 {
			return at, fmt.Errorf("table %q, column %q: a key column can't be NULL", d.Name, d.Columns[position].Name)
		}
	}
	bytes := 0
	for c := range b.Columns {
		bytes += b.Columns[c].Size()
	}
	leave, err := tx.Admit(int64(bytes))
	if err != nil {
		return -1, err
	}
	defer leave()
	switch taken, err := tx.addToBulk(d, b); {
	case err != nil:
		return -1, tx.doomBy(err)
	case taken:
		return b.Len, nil
	}
	if _, err := tx.open(table); err != nil {
		return -1, err
	}
	accepted, err = tx.loadRows(d, &vector.Batches{b}, true)
	if err != nil && !errors.Is(err, errs.ErrDuplicateKey) && !errors.Is(err, errs.ErrTooLarge) {
		accepted = -1
	}
	return accepted, err
}

// loadRows writes the rows of a stream one by one. With check, it looks for each key first.
func (tx *Txn) loadRows(table *layout.Definition, rows vector.Stream, check bool) (accepted int, _ error) {
	var k, data []byte
	defer func() { tx.absent = nil }()
	err := vector.EachRow(tx.ctx, rows, func(b *vector.Batch, at int) (_ bool, err error) {
		if check && at == b.NextLive(0) {
			if tx.absent, err = tx.surveyBatch(table, b); err != nil {
				return false, err
			}
		}
		data = table.At(data, b.Columns, at)
		k = table.AppendKey(k[:0], data)
		if err = table.CheckSize(k, data); err == nil && check {
			err = tx.insert(table, k, data)
		} else if err == nil {
			err = tx.replace(table, k, nil, data)
		}
		if err == nil {
			accepted++
		}
		return true, err
	})
	return accepted, err
}
