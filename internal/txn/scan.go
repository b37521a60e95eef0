package txn

import (
	"github.com/kivi-engine/kivi/internal/backend"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/vector"
	"github.com/kivi-engine/kivi/operators"
)

// pieces cuts a read of a key range into stretches that one node owns. Each is
// routed when its turn comes, so partitions may move while earlier ones are read.
type pieces struct {
	tx    *Txn
	table *row.Format
	// rest is what has not been opened, if there is more.
	rest Scan
	more bool
	// holds says that it keeps the transaction's runs.
	holds bool
}

func (tx *Txn) pieces(table *row.Format, scan backend.Scan, columns []schema.Column, query *Query) (*pieces, error) {
	p := &pieces{tx: tx, table: table, rest: Scan{Scan: scan, Columns: columns, Query: query}, more: !scan.Range.Empty()}
	err := tx.takeSnapshot()
	if err == nil && tx.writes != nil {
		err = tx.locked(func() error {
			p.rest.Own, p.holds = tx.writes.startScan(table.ID), true
			return nil
		})
	}
	return p, err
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
	if !p.more {
		return nil, nil
	}
	piece := p.rest
	err = p.tx.route(p.table, func(t *layout.Table, read Read) error {
		var owner layout.NodeID
		piece.Read = read
		piece.Range, owner = t.FirstPiece(p.rest.Range, p.rest.Reverse)
		if owner != p.tx.m.Node {
			if piece.Excerpt, piece.Range, err = piece.Own.Excerpt(t.ID, piece.Range, piece.Reverse); err != nil {
				return err
			}
		}
		stream, err = p.tx.m.Site(owner).Scan(p.tx.ctx, piece)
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
	all, err := tx.pieces(table, scan, scan.ColumnsOf(table), nil)
	if err != nil {
		return nil, err
	}
	s := &scanStream{pieces: all}
	if s.current, err = s.next(); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// scanStream is the pieces of a scan, one after the other.
type scanStream struct {
	*pieces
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

// queryStream is the merged partial results of the pieces.
type queryStream struct {
	vector.Stream
	partials *pieces
}

func (s queryStream) Close() {
	s.Stream.Close()
	s.partials.close()
}

// Query implements backend.Txn.
func (tx *Txn) Query(sql string, args []value.Value) ([]schema.Column, vector.Stream, error) {
	var table *row.Format
	plan, err := operators.Compile(sql, args, func(name string) (_ *schema.Table, err error) {
		if table, err = tx.Table(name); err != nil {
			return nil, err
		}
		return table.Table, nil
	})
	if err != nil {
		return nil, nil, err
	}
	partials, err := tx.pieces(table, backend.Scan{Range: plan.Range()}, plan.PartialColumns(), &Query{plan, sql, args})
	if err != nil {
		return nil, nil, err
	}
	return plan.Columns(), queryStream{plan.Merge(tx.ctx, tx.m.Scratch, partials.next), partials}, nil
}
