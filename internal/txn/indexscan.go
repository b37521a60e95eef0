package txn

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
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

var errOversized = errors.New("the rows are too large for one batch")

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

func (r *reader) scanIndex(table *layout.Definition, scan backend.Scan) (vector.Stream, error) {
	if err := r.snapshot.take(); err != nil {
		return nil, err
	}
	x := indexOf(table, scan.Index)
	if x == nil || scan.Stored {
		return nil, fmt.Errorf("table %q has no such index", table.Name)
	}
	if !r.snapshot.canRead(x) {
		return nil, fmt.Errorf("table %q has no index %q yet: it was not complete when the transaction began", table.Name, x.Name)
	}
	entries, err := r.snapshot.table(x.Table)
	if err != nil {
		return nil, err
	}
	s := &indexScan{index: x, take: firstLookups}
	if err := s.rows.start(r, table, store.Scan{Columns: table.Columns}); err != nil {
		return nil, err
	}
	scan.Index = 0
	if s.entries, err = r.scan(entries, scan); err != nil {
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
	byKey := make([]int32, len(keys))
	for i := range byKey {
		byKey[i] = int32(i)
	}
	slices.SortFunc(byKey, func(a, b int32) int { return bytes.Compare(keys[a], keys[b]) })
	only, places := make(key.Ranges, len(keys)), make([]int32, len(keys))
	for place, i := range byKey {
		only[place], places[i] = key.Only(keys[i]), int32(place)
	}
	sorted, err := s.fetch(only)
	if errors.Is(err, errOversized) {
		s.deferred, s.take = slices.Concat(keys, s.deferred), 1
		return s.Next()
	} else if err != nil {
		return nil, err
	}
	out := vector.NewBatch(s.rows.table.Columns)
	for c := range out.Columns {
		out.Columns[c].AppendRows(&sorted.Columns[c], places)
	}
	out.Len, s.take = len(keys), max(1, min(4*s.take, largestLookups, len(keys)*lookupBytes/out.Size()))
	return out, nil
}

// fetch returns the row of each key, in key order.
func (s *indexScan) fetch(keys key.Ranges) (*vector.Batch, error) {
	if err := s.rows.reader.willRead(s.rows.table.ID, keys); err != nil {
		return nil, err
	}
	s.rows.rest.Scan, s.rows.more = backend.ScanOf(keys, false), true
	sorted := vector.NewBatch(s.rows.table.Columns)
	for {
		stream, err := s.rows.Next()
		if stream == nil {
			if err == nil && sorted.Len != len(keys) {
				err = errIndexDiffers(s.rows.table, s.index)
			}
			return sorted, err
		}
		var b *vector.Batch
		for b, err = stream.Next(); b != nil; b, err = stream.Next() {
			sorted.AppendLive(b)
			if len(keys) > 1 && sorted.Size() > oversizedBytes {
				err = errOversized
				break
			}
		}
		if stream.Close(); err != nil {
			return nil, err
		}
	}
}

func (s *indexScan) Close() {
	s.entries.Close()
	s.rows.Close()
}
