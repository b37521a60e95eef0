package txn

import (
	"cmp"
	"errors"
	"math"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/store"
)

// A read that skips locked rows first asks for spareRows more than it needs, and then for growth times as many each time.
const (
	spareRows = 16
	growth    = 4
)

// unlimited is more rows than a transaction can claim, and small enough for sums and multiples not to overflow.
const unlimited = math.MaxInt / 16

var errClaimInReadOnly = errors.New("the transaction is read-only, and so can't claim rows; use Update, Begin or kivi exec")

// startClaiming prepares a read that claims its rows. Under Locking it moves to the newest snapshot.
func (tx *Txn) startClaiming() error {
	if tx.options.ReadOnly {
		return errClaimInReadOnly
	}
	if tx.locking() {
		return tx.locks.refresh()
	}
	return cmp.Or(tx.aborted, tx.snapshot.take())
}

// freeScan is a scan that claims the rows that it returns, and skips those that are not free. It neither records nor locks its range.
type freeScan struct {
	picker
	reader *reader
	// source is the table, or the entries of index if that is not nil.
	source *layout.Definition
	index  *index.Index
	// rest is the part of the scan that has not been read, and needed is the number of rows that are still to be found.
	rest   backend.Scan
	needed int
	found  *spool
}

// scanFree claims all the rows of a scan before it returns them, or their entries if x is not nil.
func (tx *Txn) scanFree(table, source *layout.Definition, x *index.Index, scan backend.Scan) (vector.Stream, error) {
	if scan.Stored {
		return nil, errors.New("a backup can't skip locked rows")
	}
	if err := tx.startClaiming(); err != nil {
		return nil, err
	}
	s := freeScan{
		picker: picker{&tx.locks, table.ID, tx.snapshot.pin.Snapshot}, reader: &tx.reader, source: source, index: x,
		rest: scan, needed: min(cmp.Or(scan.Limit, unlimited), unlimited), found: &spool{ctx: tx.ctx, space: tx.m.TempSpace},
	}
	for window, more := s.needed+spareRows, true; more && s.needed > 0; window *= growth {
		var err error
		if more, err = s.read(window); err != nil {
			s.found.Close()
			return nil, err
		}
	}
	return s.found, nil
}

// read goes through the next rows, up to window, and reports whether there may be more.
func (s *freeScan) read(window int) (more bool, _ error) {
	scan := backend.Scan{Range: s.rest.Range, Only: s.rest.Only, Reverse: s.rest.Reverse, Limit: window}
	var all pieces
	if err := all.start(s.reader, s.source, store.Scan{Scan: scan, Columns: s.source.Columns}); err != nil {
		return false, err
	}
	stream, err := all.open()
	if err != nil {
		return false, err
	}
	defer stream.Close()
	for s.needed > 0 && err == nil {
		var b *vector.Batch
		if b, err = stream.Next(); b == nil {
			break
		}
		if window -= b.Rows(); window == 0 && b.Rows() > 0 {
			last := key.Only(s.source.AppendKeyAt(nil, b.Columns, b.LastLive()))
			s.rest.Range, more = s.rest.Range.Beyond(last, scan.Reverse)
		}
		err = cmp.Or(s.claim(entriesWithin(s.index, b, s.rest.Entries)), s.ctx.Err())
	}
	return more, err
}

// claim claims and keeps the first free rows of a batch.
func (s *freeScan) claim(b *vector.Batch) error {
	var keys [][]byte
	if s.index != nil {
		keys = s.index.AppendRowKeys(nil, b, b.Rows())
	} else {
		keys = keysOf(b, func(at int) []byte { return s.source.AppendKeyAt(nil, b.Columns, at) })
	}
	taken, err := s.pick(keys, s.needed)
	if len(taken) == 0 {
		return err
	}
	s.needed -= len(taken)
	return s.found.add(liveRowsAt(b, s.source.Columns, taken))
}

// keysOf returns a key for each live row of a batch.
func keysOf(b *vector.Batch, keyAt func(at int) []byte) [][]byte {
	keys := make([][]byte, 0, b.Rows())
	for at := b.NextLive(0); at >= 0; at = b.NextLive(at + 1) {
		keys = append(keys, keyAt(at))
	}
	return keys
}

// liveRowsAt copies the first columns of some rows, which are given by their positions among the live ones.
func liveRowsAt(b *vector.Batch, columns []schema.Column, positions []int) *vector.Batch {
	live, rows := b.LiveRows(nil), make([]int32, len(positions))
	for i, position := range positions {
		rows[i] = live[position]
	}
	some := vector.NewBatch(columns)
	for c := range some.Columns {
		some.Columns[c].AppendRows(&b.Columns[c], rows)
	}
	some.Len = len(rows)
	return some
}
