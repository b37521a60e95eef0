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

// foldedBytes is what a read set is folded to once it has twice as much.
const foldedBytes = 128 << 10

// readSet is the keys and the ranges that a transaction has read, whether they had rows or not.
type readSet struct {
	set lock.Spans
	// folded is its size after the last fold.
	folded int
}

func (r *readSet) add(span lock.Span) {
	if r.set = r.set.Append(span); len(r.set) > 2*max(foldedBytes, r.folded) {
		r.set = conflict.Fold(r.set, foldedBytes)
		r.folded = len(r.set)
	}
}

// willRead comes before a read of some ranges of a table.
func (tx *Txn) willRead(table schema.TableID, ranges key.Ranges) error {
	switch tx.options.Isolation {
	case backend.Serializable:
		for _, keys := range ranges {
			tx.reads.add(lock.RangeSpan(table, keys))
		}
	case backend.Locking:
		var set lock.Spans
		for _, keys := range ranges {
			set = set.Append(lock.RangeSpan(table, keys))
		}
		if err := tx.lock(lock.Shared, set); err != nil {
			return err
		}
		return tx.catchUp()
	case backend.Snapshot:
	}
	return nil
}

// lockScan locks the keys that a scan will depend on. With a limit, only a look at the rows can tell how far those go.
func (tx *Txn) lockScan(table *layout.Definition, scan backend.Scan) error {
	if scan.Limit == 0 {
		return tx.willRead(table.ID, scan.Within(scan.Range))
	}
	for {
		covered, err := tx.peek(table, scan)
		looked := tx.lease.Snapshot
		if err == nil {
			err = tx.willRead(table.ID, covered)
		}
		if err != nil || tx.lease.Snapshot == looked {
			return err
		}
	}
}

func (tx *Txn) peek(table *layout.Definition, scan backend.Scan) (covered key.Ranges, _ error) {
	stream, err := tx.openScan(table, scan)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	for c := (coverage{table: table, rest: scan}); !c.done; {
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

// notedScan adds to the read set as far as its rows are taken, so that a limit or an early close narrows that.
type notedScan struct {
	vector.Stream
	coverage
	tx *Txn
}

func (s *notedScan) Next() (*vector.Batch, error) {
	b, err := s.Stream.Next()
	if err == nil {
		err = s.tx.willRead(s.table.ID, s.pass(b))
	}
	return b, err
}
