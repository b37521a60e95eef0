package txn

import (
	"cmp"
	"context"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/store"
)

// pieces cuts a scan into pieces that each lie on one node. Each piece is routed only when it is opened, so partitions may move meanwhile.
type pieces struct {
	reader *reader
	// ctx, if it is set, is used instead of the transaction's context.
	ctx   context.Context
	table *layout.Definition
	// rest is the part of the scan that has not been opened, if there is more.
	rest store.Scan
	more bool
	// holdsRuns says that the scan keeps the sorted runs of the write set from being deleted.
	holdsRuns bool
}

func (p *pieces) start(r *reader, table *layout.Definition, scan store.Scan) error {
	*p = pieces{reader: r, table: table, rest: scan, more: !scan.Range.Empty()}
	if err := r.snapshot.take(); err != nil || r.writes.set == nil {
		return err
	}
	return r.guard(func() error {
		p.rest.Private, p.holdsRuns = r.writes.set.startScan(table.ID), true
		return nil
	})
}

// over returns the pieces of another scan of the same table, which sees the same writes. They must end before p is closed.
func (p *pieces) over(scan store.Scan) pieces {
	scan.Private = p.rest.Private
	return pieces{reader: p.reader, table: p.table, rest: scan, more: !scan.Range.Empty()}
}

// Close is called after the last stream is closed. It may be called more than once.
func (p *pieces) Close() {
	if p.holdsRuns {
		p.holdsRuns = false
		// If the transaction has ended, it has released the runs itself.
		_ = p.reader.guard(func() error {
			p.reader.writes.set.endScan()
			return nil
		})
	}
}

// Next opens the next piece, or returns nil at the end.
func (p *pieces) Next() (stream vector.Stream, err error) {
	if len(p.rest.Only) > 0 {
		p.rest.Range = p.rest.Range.Intersect(p.rest.Only.Meeting(p.rest.Range).Hull())
	}
	if !p.more || p.rest.Range.Empty() {
		return nil, nil
	}
	piece, ctx := p.rest, cmp.Or(p.ctx, p.reader.ctx)
	err = p.reader.route(ctx, p.table, func(t *layout.Table, read store.Read) error {
		var owner layout.NodeID
		piece.Read = read
		piece.Range, owner = t.FirstPiece(p.rest.Range, p.rest.Reverse)
		if owner != p.reader.self {
			if piece.Excerpt, piece.Range, err = piece.Private.Excerpt(t.ID, piece.Range, piece.Reverse); err != nil {
				return err
			}
		}
		piece.Only = p.rest.Only.Meeting(piece.Range)
		client, err := p.reader.storeClient(t, owner)
		if err == nil {
			stream, err = client.Scan(ctx, piece)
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
	switch {
	case scan.Index != 0:
		return tx.scanIndex(d, scan)
	case scan.SkipLocked:
		return tx.scanFree(d, d, nil, scan)
	default:
		return tx.reader.scan(d, scan)
	}
}

// eachRow visits the rows of a range in order, for as long as visit asks for more.
func (r *reader) eachRow(table *layout.Definition, keys key.Range, visit func(b *vector.Batch, at int) (more bool, _ error)) error {
	stream, err := r.scan(table, backend.Scan{Range: keys})
	if err != nil {
		return err
	}
	defer stream.Close()
	return vector.EachRow(r.ctx, stream, visit)
}

func (r *reader) scan(table *layout.Definition, scan backend.Scan) (vector.Stream, error) {
	var all pieces
	if err := all.start(r, table, store.Scan{Scan: scan, Columns: scan.ColumnsOf(table.Format)}); err != nil {
		return nil, err
	}
	return all.openIsolated()
}

// openIsolated is open that locks or records what it reads, as the isolation level requires.
func (p *pieces) openIsolated() (vector.Stream, error) {
	r, scan := p.reader, p.rest.Scan
	level := r.isolationOf(p.table.ID)
	if level == backend.Locking {
		if err := p.lock(); err != nil {
			p.Close()
			return nil, err
		}
	}
	stream, err := p.open()
	if err == nil && level == backend.Serializable {
		stream = &recordedScan{stream, coverage{table: p.table, rest: scan}, r}
	}
	return stream, err
}

// open returns the rows of all the pieces as one stream, which takes them over.
func (p *pieces) open() (vector.Stream, error) {
	first, err := p.Next()
	switch {
	case err != nil:
		p.Close()
		return nil, err
	case first != nil && !p.more && !p.holdsRuns:
		return first, nil
	default:
		return &scanStream{*p, first}, nil
	}
}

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
		s.current, err = s.pieces.Next()
	}
	return nil, err
}

func (s *scanStream) Close() {
	if s.current != nil {
		s.current.Close()
		s.current = nil
	}
	s.pieces.Close()
}
