package txn

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// addedRow is a row that a transaction has added to.
type addedRow struct {
	table *layout.Definition
	key   []byte
	// data is the row that snapshot sees, with the amounts added, and before has its old values.
	data     []byte
	before   []oldValue
	snapshot mvcc.Timestamp
	// written is the sequence number of data in the write set, or zero.
	written mvcc.Timestamp

	// These are the first memory of key and before.
	keySpace    [16]byte
	beforeSpace [1]oldValue
}

type oldValue struct {
	position int
	value    int64
}

func newAddedRow(table *layout.Definition, k []byte) *addedRow {
	r := &addedRow{table: table}
	r.key, r.before = append(r.keySpace[:0], k...), r.beforeSpace[:0]
	return r
}

func (r *addedRow) name() lock.Name { return lock.Name{Table: r.table.ID, Key: string(r.key)} }

func (r *addedRow) add(position int, amount mvcc.Amount) error {
	before, err := r.table.Add(r.data, position, amount)
	if err == nil && !slices.ContainsFunc(r.before, func(old oldValue) bool { return old.position == position }) {
		r.before = append(r.before, oldValue{position, before})
	}
	return err
}

func (r *addedRow) amount(old oldValue) mvcc.Amount {
	_, now := r.table.Number(r.data, old.position)
	return r.table.AmountOf(old.position, old.value, now)
}

// rebase applies the amounts to a newer version of the row, which it takes over.
func (r *addedRow) rebase(data []byte) error {
	if data == nil {
		return fmt.Errorf("table %q, key %s: %w: another transaction has deleted it", r.table.Name, key.Format(r.table.Table, r.key), errs.ErrConflict)
	}
	for i, old := range r.before {
		before, err := r.table.Add(data, old.position, r.amount(old))
		if err != nil {
			return fmt.Errorf("%w: after another transaction has changed the row: %s", errs.ErrConflict, err.Error())
		}
		r.before[i].value = before
	}
	r.data = data
	return nil
}

func (r *addedRow) appendTo(add mvcc.Add) mvcc.Add {
	for _, old := range r.before {
		add = add.Append(r.amount(old))
	}
	return add
}

// addedRows is a set of rows. Most transactions have just one, which needs no map.
type addedRows struct {
	first  *addedRow
	others map[lock.Name]*addedRow
}

func (s *addedRows) find(table schema.TableID, k []byte) *addedRow {
	if r := s.first; r != nil && r.table.ID == table && bytes.Equal(r.key, k) {
		return r
	}
	return s.others[lock.Name{Table: table, Key: string(k)}]
}

func (s *addedRows) add(r *addedRow) {
	switch {
	case s.first == nil:
		s.first = r
	case s.others == nil:
		s.others = map[lock.Name]*addedRow{r.name(): r}
	default:
		s.others[r.name()] = r
	}
}

func (s *addedRows) remove(r *addedRow) {
	if s.first == r {
		s.first = nil
	} else {
		delete(s.others, r.name())
	}
}

// all yields the rows, which may be removed meanwhile.
func (s *addedRows) all(yield func(*addedRow) bool) {
	if s.first != nil && !yield(s.first) {
		return
	}
	for _, r := range s.others {
		if !yield(r) {
			return
		}
	}
}
