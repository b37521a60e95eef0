package txn

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// mostErasures bounds the ranges that a transaction deletes in one table, since each of its reads looks at them all.
const mostErasures = 10_000

// DeleteRange implements backend.Txn. It visits the rows only to find their index entries, and claims the range at commit.
func (tx *Txn) DeleteRange(table *row.Format, keys key.Range) error {
	d, err := tx.open(table)
	if err = cmp.Or(tx.m.ReadOnly, err); err != nil {
		return err
	}
	if t := tx.writes.find(d.ID); t != nil && len(t.erased) >= mostErasures {
		return fmt.Errorf("table %q: %w: %d ranges deleted in one transaction", d.Name, errs.ErrTooLarge, mostErasures)
	}
	if err = tx.lockToErase(d.ID, keys); err == nil {
		err = tx.eraseEntries(d, keys)
	}
	if err == nil {
		err = tx.erase(d.ID, keys)
	}
	return tx.doomBy(err)
}

// lockToErase locks even a single key as a range, which takes it from this node's own rows too.
func (tx *Txn) lockToErase(table schema.TableID, keys key.Range) error {
	if !tx.locking() || keys.Empty() {
		return nil
	}
	return tx.lock(lock.Exclusive, lock.Spans(nil).Append(lock.Span{Table: table, Key: keys.From, Range: new(keys)}))
}

// doomBy keeps a transaction from committing if a change that takes several writes has failed.
func (tx *Txn) doomBy(err error) error {
	if err != nil {
		tx.doom = err
	}
	return err
}

func (tx *Txn) eraseEntries(table *layout.Definition, keys key.Range) error {
	if len(table.Indexes) == 0 {
		return nil
	}
	if !keys.Equal(key.Range{}) {
		return tx.eachRow(table, keys, func(b *vector.Batch, at int) (more bool, err error) {
			for i := 0; i < len(table.Indexes) && err == nil; i++ {
				err = tx.removeEntry(table.Indexes[i], table.Indexes[i].At(b, at))
			}
			return true, err
		})
	}
	for _, x := range table.Indexes {
		if _, err := tx.Definition(x.Table); err != nil {
			return err
		}
		if err := tx.lockToErase(x.Table, keys); err != nil {
			return err
		}
		if err := tx.erase(x.Table, keys); err != nil {
			return err
		}
	}
	return nil
}

func (tx *Txn) erase(table schema.TableID, keys key.Range) error {
	keys = key.Range{From: slices.Clone(keys.From), To: slices.Clone(keys.To)}
	for rest, more := keys, true; more; {
		var own mvcc.Writes
		err := tx.locked(func() (err error) {
			if tx.writes == nil {
				tx.writes = new(writeSet)
			}
			defer tx.writes.endScan()
			var piece key.Range
			own, piece, err = tx.writes.startScan(table).Excerpt(table, rest, false)
			rest, more = rest.Beyond(piece, false)
			return err
		})
		for w := range own.All() {
			if err == nil && !w.Deleted() {
				err = tx.keep(table, w.Key, nil)
			}
		}
		if err != nil {
			return err
		}
	}
	return tx.locked(func() error {
		t := tx.writes.need(table)
		t.erased = append(t.erased, mvcc.RangeTombstone{Keys: keys, Commit: mvcc.Latest})
		return nil
	})
}
