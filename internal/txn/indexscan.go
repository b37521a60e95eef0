package txn

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/store"
)

// The rows of an index scan are fetched in steps, which grow as long as their rows stay within lookupBytes.
const (
	firstLookups   = 8
	largestLookups = 4096
	lookupBytes    = 1 << 20
	// A step whose rows turn out to be larger than oversizedBytes is given up, and the steps start again from one row.
	oversizedBytes = 4 * lookupBytes
)

// indexScan reads the entries of an index, and looks up their rows.
type indexScan struct {
	index   *index.Index
	entries vector.Stream
	// The entries of batch from position at on are still to be looked up.
	batch *vector.Batch
	at    int
	// deferred has the keys of a step that was given up. They come before the entries of batch.
	deferred [][]byte
	// rows is opened together with entries, so that both see the same writes of the transaction.
	rows pieces
	take int
}

// readableIndex returns an index that is complete at the snapshot, and its hidden table.
func (r *reader) readableIndex(table *layout.Definition, id schema.TableID) (*index.Index, *layout.Definition, error) {
	if err := r.snapshot.take(); err != nil {
		return nil, nil, err
	}
	x := indexOf(table, id)
	if x == nil {
		return nil, nil, fmt.Errorf("table %q has no such index", table.Name)
	}
	if !r.snapshot.canRead(x) {
		return nil, nil, fmt.Errorf("table %q has no index %q yet: it was not complete when the transaction began", table.Name, x.Name)
	}
	entries, err := r.snapshot.table(x.Table)
	return x, entries, err
}

// GetBy implements backend.Txn.
func (tx *Txn) GetBy(table *row.Format, id schema.TableID, values []byte) (found row.Ref, _ error) {
	d, err := tx.open(table)
	if err != nil {
		return found, err
	}
	x, entries, err := tx.reader.readableIndex(d, id)
	if err != nil {
		return found, err
	}
	entry, err := tx.reader.get(entries, x.ExclusiveKey(slices.Clip(values)))
	if err != nil || !entry.Exists() {
		return found, err
	}
	if found, err = tx.reader.get(d, x.AppendRowKeyOf(nil, entry)); err == nil && !found.Exists() {
		err = errIndexDiffers(d, x)
	}
	return found, err
}

func (tx *Txn) scanIndex(table *layout.Definition, scan backend.Scan) (vector.Stream, error) {
	if scan.Stored {
		return nil, errors.New("a backup has no index")
	}
	r := &tx.reader
	x, entries, err := r.readableIndex(table, scan.Index)
	if err != nil {
		return nil, err
	}
	s := &indexScan{index: x, take: firstLookups}
	if err := s.rows.start(r, table, store.Scan{Columns: table.Columns}); err != nil {
		return nil, err
	}
	if scan.Index = 0; scan.SkipLocked {
		s.entries, err = tx.scanFree(table, entries, x, scan)
	} else {
		s.entries, err = r.scanEntries(entries, x, scan)
	}
	if err != nil {
		s.rows.Close()
		return nil, err
	}
	return s, nil
}

func (s *indexScan) nextKeys() (keys [][]byte, err error) {
	if n := min(s.take, len(s.deferred)); n > 0 {
		keys, s.deferred = s.deferred[:n], s.deferred[n:]
		return keys, nil
	}
	for size := 0; len(keys) < s.take && size < lookupBytes; {
		if s.batch != nil {
			s.at = s.batch.NextLive(s.at)
		}
		if s.batch == nil || s.at < 0 {
			if s.batch, err = s.entries.Next(); s.batch == nil {
				break
			}
			s.at = 0
			continue
		}
		k := s.index.AppendRowKeyAt(nil, s.batch, s.at)
		keys, size, s.at = append(keys, k), size+len(k), s.at+1
	}
	return keys, err
}

func (s *indexScan) Next() (*vector.Batch, error) {
	keys, err := s.nextKeys()
	if err != nil || len(keys) == 0 {
		return nil, err
	}
	out, err := s.rows.lookUp(s.index, keys, s.rows.table.Positions(), oversizedBytes)
	switch {
	case err != nil:
		return nil, err
	case out == nil:
		s.deferred, s.take = slices.Concat(keys, s.deferred), 1
		return s.Next()
	}
	s.take = max(1, min(4*s.take, largestLookups, len(keys)*lookupBytes/out.Size()))
	return out, nil
}

func (s *indexScan) Close() {
	s.entries.Close()
	s.rows.Close()
}
