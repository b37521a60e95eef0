package txn

import (
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// foldedBytes is the size to which a read set is folded once it is twice as large.
const foldedBytes = 128 << 10

// readSet is the keys and the ranges that a transaction has read, whether they had rows or not.
type readSet struct {
	spans lock.Spans
	// folded is the size after the last fold.
	folded int
}

func (s *readSet) add(span lock.Span) {
	if s.spans = s.spans.Append(span); len(s.spans) > 2*max(foldedBytes, s.folded) {
		s.spans = conflict.Fold(s.spans, foldedBytes)
		s.folded = len(s.spans)
	}
}

// isolationOf returns the level at which a table, or the hidden table of an index, is read.
func (r *reader) isolationOf(id schema.TableID) backend.Isolation {
	for _, t := range r.unprotected {
		if t.ID == id || indexOf(t.Definition, id) != nil {
			return backend.Snapshot
		}
	}
	return r.options.Isolation
}

// willRead records or locks some ranges of a table before they are read, as the isolation level requires.
func (r *reader) willRead(table schema.TableID, ranges key.Ranges) error {
	switch r.isolationOf(table) {
	case backend.Serializable:
		for _, keys := range ranges {
			r.reads.add(lock.RangeSpan(table, keys))
		}
	case backend.Locking:
		var spans lock.Spans
		for _, keys := range ranges {
			spans = spans.Append(lock.RangeSpan(table, keys))
		}
		if err := r.locks.lock(lock.Shared, spans); err != nil {
			return err
		}
		return r.locks.catchUp()
	case backend.Snapshot:
	}
	return nil
}

// lock locks the keys that the scan will depend on. With a limit, it reads ahead to find them, and again if locking moves the snapshot.
func (p *pieces) lock() error {
	r, table, scan := p.reader, p.table, p.rest.Scan
	if scan.Limit == 0 {
		return r.willRead(table.ID, scan.Within(scan.Range))
	}
	for {
		covered, err := p.peek()
		looked := r.snapshot.pin.Snapshot
		if err == nil {
			err = r.willRead(table.ID, covered)
		}
		if err != nil || r.snapshot.pin.Snapshot == looked {
			return err
		}
	}
}

// peek runs a copy of the scan without locks, and returns the keys that its rows depend on.
func (p *pieces) peek() (covered key.Ranges, _ error) {
	same := p.over(p.rest)
	stream, err := same.open()
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	for c := (coverage{table: p.table, rest: p.rest.Scan}); !c.done; {
		b, err := stream.Next()
		if err != nil {
			return nil, err
		}
		covered = append(covered, c.pass(b)...)
	}
	return key.Union(covered), nil
}

// coverage follows a scan, to tell which keys its rows so far depend on.
type coverage struct {
	table *layout.Definition
	// rest is the scan beyond those keys.
	rest backend.Scan
	done bool
}

// pass takes the next batch, or nil at the end, and returns the further keys that the scan has covered.
func (c *coverage) pass(b *vector.Batch) key.Ranges {
	if c.done || b != nil && b.Rows() == 0 {
		return nil
	}
	covered := c.rest.Range
	if c.done = b == nil || c.rest.Stored; !c.done {
		covered = covered.Through(key.Only(c.table.AppendKeyAt(nil, b.Columns, b.LastLive())), c.rest.Reverse)
		var more bool
		c.rest.Range, more = c.rest.Range.Beyond(covered, c.rest.Reverse)
		c.done = !more || c.rest.Limit > 0 && c.rest.Limit <= b.Rows()
		c.rest.Limit = max(c.rest.Limit-b.Rows(), 0)
	}
	return c.rest.Within(covered)
}

// recordedScan adds to the read set only as far as its rows are taken, so that a limit or an early close causes fewer conflicts.
type recordedScan struct {
	vector.Stream
	coverage
	reader *reader
}

func (s *recordedScan) Next() (*vector.Batch, error) {
	b, err := s.Stream.Next()
	if err == nil {
		err = s.reader.willRead(s.table.ID, s.pass(b))
	}
	return b, err
}
