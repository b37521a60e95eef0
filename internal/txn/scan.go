package txn

import (
	"cmp"
	"context"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/store"
)

// pieces cuts a read of a key range into stretches that one node owns. Each is
// routed when its turn comes, so partitions may move while earlier ones are read.
type pieces struct {
	tx *Txn
	// ctx, if it is set, stands in for the transaction's.
	ctx   context.Context
	table *layout.Definition
	// rest is what has not been opened, if there is more.
	rest store.Scan
	more bool
	// holds says that it keeps the transaction's runs.
	holds bool
}

func (tx *Txn) pieces(table *layout.Definition, scan backend.Scan, columns []schema.Column, query *store.Query) (*pieces, error) {
	p := new(pieces)
	return p, p.start(tx, table, store.Scan{Scan: scan, Columns: columns, Query: query})
}

func (p *pieces) start(tx *Txn, table *layout.Definition, scan store.Scan) error {
	*p = pieces{tx: tx, table: table, rest: scan, more: !scan.Range.Empty()}
	if err := tx.takeSnapshot(); err != nil || tx.writes == nil {
		return err
	}
	return tx.locked(func() error {
		p.rest.Private, p.holds = tx.writes.startScan(table.ID), true
		return nil
	})
}

// close follows the close of the last stream. It may be called more than once.
func (p *pieces) close() {
	if p.holds {
		p.holds = false
		// A transaction that has ended has let go of everything.
		_ = p.tx.locked(func() error {
			p.tx.writes.endScan()
			return nil
		})
	}
}

// next returns nil at the end.
func (p *pieces) next() (stream vector.Stream, err error) {
	if len(p.rest.Only) > 0 {
		p.rest.Range = p.rest.Range.Intersect(p.rest.Only.Meeting(p.rest.Range).Hull())
	}
	if !p.more || p.rest.Range.Empty() {
		return nil, nil
	}
	piece, ctx := p.rest, cmp.Or(p.ctx, p.tx.ctx)
	err = p.tx.route(ctx, p.table, func(t *layout.Table, read store.Read) error {
		var owner layout.NodeID
		piece.Read = read
		piece.Range, owner = t.FirstPiece(p.rest.Range, p.rest.Reverse)
		if owner != p.tx.m.Node {
			if piece.Excerpt, piece.Range, err = piece.Private.Excerpt(t.ID, piece.Range, piece.Reverse); err != nil {
				return err
			}
		}
		piece.Only = p.rest.Only.Meeting(piece.Range)
		site, err := p.tx.site(t, owner)
		if err == nil {
			stream, err = site.Scan(ctx, piece)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	p.rest.Range, p.more = p.rest.Range.Beyond(piece.Range, p.rest.Reverse)
	return stream, nil
}

// Scan implements backend.Txn.
func (tx *Txn) Scan(table *row.Format, scan backend.Scan) (vector.Stream, error) {
	d, err := tx.open(table)
	if err != nil {
		return nil, err
	}
	if scan.Index != 0 {
		return tx.scanIndex(d, scan)
	}
	return tx.scan(d, scan)
}

// eachRow visits the rows of a range in order, for as long as visit asks for more.
func (tx *Txn) eachRow(table *layout.Definition, keys key.Range, visit func(b *vector.Batch, at int) (more bool, _ error)) error {
	stream, err := tx.scan(table, backend.Scan{Range: keys})
	if err != nil {
		return err
	}
	defer stream.Close()
	return vector.EachRow(tx.ctx, stream, visit)
}

func (tx *Txn) scan(table *layout.Definition, scan backend.Scan) (vector.Stream, error) {
	if tx.locking() {
		if err := tx.lockScan(table, scan); err != nil {
			return nil, err
		}
	}
	stream, err := tx.openScan(table, scan)
	if err == nil && tx.options.Isolation == backend.Serializable {
		stream = &notedScan{stream, coverage{table: table, rest: scan}, tx}
	}
	return stream, err
}

// openScan takes no notice of the isolation level.
func (tx *Txn) openScan(table *layout.Definition, scan backend.Scan) (vector.Stream, error) {
	var all pieces
	if err := all.start(tx, table, store.Scan{Scan: scan, Columns: scan.ColumnsOf(table.Format)}); err != nil {
		return nil, err
	}
	first, err := all.next()
	switch {
	case err != nil:
		all.close()
		return nil, err
	case first != nil && !all.more && !all.holds:
		return first, nil
	default:
		return &scanStream{all, first}, nil
	}
}

// scanStream is the pieces of a scan, one after the other.
type scanStream struct {
	pieces
	current vector.Stream
}

func (s *scanStream) Next() (b *vector.Batch, err error) {
	for s.current != nil && err == nil {
		if b, err = s.current.Next(); b != nil || err != nil {
			if b != nil && s.rest.Limit > 0 {
				s.rest.Limit -= b.Rows()
				s.more = s.more && s.rest.Limit > 0
			}
			return b, err
		}
		s.current.Close()
		s.current, err = s.next()
	}
	return nil, err
}

func (s *scanStream) Close() {
	if s.current != nil {
		s.current.Close()
		s.current = nil
	}
	s.close()
}
