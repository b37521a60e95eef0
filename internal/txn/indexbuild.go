package txn

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

const (
	firstFillBytes = 64 << 10
	// entryOverhead is about the memory that an entry takes besides its bytes, in a step and in its write set.
	entryOverhead = 160
)

type indexFiller struct {
	table, entries schema.TableID
	// rest is the keys that are left, if there are more.
	rest key.Range
	more bool
	// bytes bounds the next step. careful makes it skip the entries that writers have already added.
	bytes   int64
	careful bool
}

// FillIndex adds the index entries of the rows that a table had at the timestamp after, above which every commit maintains the
// index itself. It works in ordinary transactions: a writer that changes a row meanwhile deletes the very
// entry that a step adds, so one of the two is retried. It returns the timestamp from which the index is complete.
func FillIndex(ctx context.Context, m *Manager, table, entries schema.TableID, after mvcc.Timestamp) (mvcc.Timestamp, error) {
	f := indexFiller{table: table, entries: entries, more: true, bytes: min(firstFillBytes, m.SpillBytes/2)}
	for backoff := new(wait.Backoff); f.more; {
		next := f
		commit, err := m.Do(ctx, after, next.step)
		switch {
		case err == nil:
			f, after, backoff = next, max(after, commit), new(wait.Backoff)
			f.bytes, f.careful = min(2*f.bytes+1, m.SpillBytes), false
		case errors.Is(err, errs.ErrConflict):
			f.bytes, f.careful = f.bytes/4, true
			err = backoff.Wait(ctx, err)
		}
		if err != nil {
			return 0, err
		}
	}
	return after, nil
}

func (f *indexFiller) step(tx *Txn) error {
	table, err := tx.Definition(f.table)
	if err != nil {
		return err
	}
	x := indexOf(table, f.entries)
	if x == nil {
		return layout.ErrAbandoned
	}
	var entries []index.Entry
	left := f.bytes
	f.more = false
	err = tx.reader.eachRow(table, f.rest, func(b *vector.Batch, at int) (bool, error) {
		e := x.At(b, at)
		if entries, left = append(entries, e), left-int64(2*(len(e.Key)+len(e.Row))+entryOverhead); left <= 0 {
			f.rest.From, f.more = key.Next(table.AppendKeyAt(nil, b.Columns, at)), true
		}
		return !f.more, nil
	})
	// In key order, the checks for duplicates read each leaf once.
	slices.SortFunc(entries, func(a, b index.Entry) int { return bytes.Compare(a.Key, b.Key) })
	for i := 0; i < len(entries) && err == nil; i++ {
		var existing []byte
		if existing, err = tx.writer.checkEntry(x, entries[i], entries[i].Exclusive || f.careful); err == nil && existing == nil {
			err = tx.writer.writeEntry(x, entries[i].Key, entries[i].Row)
		}
	}
	return err
}

// CheckIndexes compares each index that a transaction can read with its table, by a sum of the entries' hashes.
func CheckIndexes(tx *Txn) (damage error) {
	tables, err := tx.Tables()
	if err != nil {
		return err
	}
	for _, t := range tables {
		for _, x := range t.Indexes {
			table := tx.snapshot.schemas.get(t.ID)
			if err := checkIndex(&tx.reader, table, indexOf(table, x.Table)); !errors.Is(err, errs.ErrNoTable) {
				damage = errors.Join(damage, err)
			}
		}
	}
	return damage
}

func checkIndex(r *reader, table *layout.Definition, x *index.Index) error {
	entries, err := r.snapshot.table(x.Table)
	if err != nil {
		return err
	}
	seed, sum := maphash.MakeSeed(), uint64(0)
	var k []byte
	err = r.eachRow(table, key.Range{}, func(b *vector.Batch, at int) (bool, error) {
		sum += maphash.Bytes(seed, table.AppendKeyAt(x.At(b, at).Key, b.Columns, at))
		return true, nil
	})
	if err == nil {
		err = r.eachRow(entries, key.Range{}, func(b *vector.Batch, at int) (bool, error) {
			k = x.AppendRowKeyAt(entries.AppendKeyAt(k[:0], b.Columns, at), b, at)
			sum -= maphash.Bytes(seed, k)
			return true, nil
		})
	}
	if err == nil && sum != 0 {
		return errIndexDiffers(table, x)
	}
	return err
}

func errIndexDiffers(table *layout.Definition, x *index.Index) error {
	return fmt.Errorf("table %q: %w: index %q does not agree with the rows; drop it and create it again", table.Name, errs.ErrCorrupt, x.Name)
}
