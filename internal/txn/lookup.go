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
)

// The rows of a scan by an index are fetched in steps that grow while they stay small.
const (
	firstLookups   = 8
	largestLookups = 4096
	lookupBytes    = 1 << 20
	// A step whose rows turn out to be larger than bulkyBytes is given up, and the steps start anew.
	bulkyBytes = 4 * lookupBytes
)

var errBulky = errors.New("the rows are too large for one batch")

// lookups is a scan in the order of an index.
type lookups struct {
	index   *index.Index
	entries vector.Stream
	// batch has entries from at on that are still to be looked up.
	batch *vector.Batch
	at    int
	// putOff has the keys of a step that was given up, which come first.
	putOff [][]byte
	// rows is opened with entries, so that both see the same writes of the transaction.
	rows *pieces
	take int
}

func (tx *Txn) scanIndex(table *layout.Definition, scan backend.Scan) (vector.Stream, error) {
	if err := tx.takeSnapshot(); err != nil {
		return nil, err
	}
	x := indexOf(table, scan.Index)
	if x == nil || scan.Stored {
		return nil, fmt.Errorf("table %q has no such index", table.Name)
	}
	if !tx.canRead(x) {
		return nil, fmt.Errorf("table %q has no index %q yet: it was not complete when the transaction began", table.Name, x.Name)
	}
	entries, err := tx.Definition(x.Table)
	if err != nil {
		return nil, err
	}
	l := &lookups{index: x, take: firstLookups}
	if l.rows, err = tx.pieces(table, backend.Scan{}, table.Columns, nil); err != nil {
		return nil, err
	}
	scan.Index = 0
	if l.entries, err = tx.scan(entries, scan); err != nil {
		l.rows.close()
		return nil, err
	}
	return l, nil
}

// nextKeys returns the keys of the rows of the next entries.
func (l *lookups) nextKeys() (keys [][]byte, err error) {
	if n := min(l.take, len(l.putOff)); n > 0 {
		keys, l.putOff = l.putOff[:n], l.putOff[n:]
		return keys, nil
	}
	for size := 0; len(keys) < l.take && size < lookupBytes; {
		if l.batch != nil {
			l.at = l.batch.NextLive(l.at)
		}
		if l.batch == nil || l.at < 0 {
			if l.batch, err = l.entries.Next(); l.batch == nil {
				break
			}
			l.at = 0
			continue
		}
		k := l.index.AppendRowKeyAt(nil, l.batch, l.at)
		keys, size, l.at = append(keys, k), size+len(k), l.at+1
	}
	return keys, err
}

func (l *lookups) Next() (*vector.Batch, error) {
	keys, err := l.nextKeys()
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
	sorted, err := l.fetch(only)
	if errors.Is(err, errBulky) {
		l.putOff, l.take = slices.Concat(keys, l.putOff), 1
		return l.Next()
	} else if err != nil {
		return nil, err
	}
	out := vector.NewBatch(l.rows.table.Columns)
	for c := range out.Columns {
		out.Columns[c].AppendRows(&sorted.Columns[c], places)
	}
	out.Len, l.take = len(keys), max(1, min(4*l.take, largestLookups, len(keys)*lookupBytes/out.Size()))
	return out, nil
}

// fetch returns the row of each key, in key order.
func (l *lookups) fetch(keys key.Ranges) (*vector.Batch, error) {
	if err := l.rows.tx.willRead(l.rows.table.ID, keys); err != nil {
		return nil, err
	}
	l.rows.rest.Scan, l.rows.more = backend.ScanOf(keys, false), true
	sorted := vector.NewBatch(l.rows.table.Columns)
	for {
		stream, err := l.rows.next()
		if stream == nil {
			if err == nil && sorted.Len != len(keys) {
				err = errIndexDiffers(l.rows.table, l.index)
			}
			return sorted, err
		}
		var b *vector.Batch
		for b, err = stream.Next(); b != nil; b, err = stream.Next() {
			sorted.AppendLive(b)
			if len(keys) > 1 && sorted.Size() > bulkyBytes {
				err = errBulky
				break
			}
		}
		if stream.Close(); err != nil {
			return nil, err
		}
	}
}

func (l *lookups) Close() {
	l.entries.Close()
	l.rows.close()
}
