package operators

import (
	"container/heap"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// cursor is a position in a sorted run.
type cursor struct {
	rest  batches
	batch *vector.Batch
	row   int
	// head orders the row by its first sort key. Only rows with equal heads need a full comparison.
	head uint64
}

// advance moves to the next row, and reports whether there is one.
func (c *cursor) advance(first sortKey) (ok bool, err error) {
	for c.row = c.batch.NextLive(c.row + 1); c.row < 0; c.row = c.batch.NextLive(0) {
		if c.batch, err = c.rest(); c.batch == nil || err != nil {
			return false, err
		}
	}
	if v := &c.batch.Columns[first.Output]; v.IsNull(c.row) {
		c.head = -kernel.Bit(!first.NullsFirst)
	} else {
		c.head = head(v, c.row) ^ -kernel.Bit(first.Descending)
	}
	return true, nil
}

// runMerger is a heap of the runs that have rows left, ordered by their next row.
type runMerger struct {
	keys    []sortKey
	cursors []*cursor
}

// mergeRuns merges sorted runs into one.
func mergeRuns(keys []sortKey, runs []batches) batches {
	if len(runs) == 1 {
		return runs[0]
	}
	m := &runMerger{keys: keys}
	for _, run := range runs {
		c := &cursor{rest: run, batch: &vector.Batch{}}
		if ok, err := c.advance(keys[0]); err != nil {
			return failure(err)
		} else if ok {
			heap.Push(m, c)
		}
	}
	return m.next
}

func (m *runMerger) next() (*vector.Batch, error) {
	if len(m.cursors) == 0 {
		return nil, nil
	}
	first := m.cursors[0].batch
	b := &vector.Batch{Columns: make([]vector.Vector, len(first.Columns))}
	for i := range b.Columns {
		b.Columns[i] = vector.WithCapacity(first.Columns[i].Type, min(first.Len, batchRows))
	}
	for bytes := 0; b.Len < batchRows && bytes < batchBytes && len(m.cursors) > 0; b.Len++ {
		c := m.cursors[0]
		for i := range b.Columns {
			v := c.batch.Columns[i].Value(c.row)
			b.Columns[i].Append(v)
			bytes += 8 + len(v.Data)
		}
		switch ok, err := c.advance(m.keys[0]); {
		case err != nil:
			return nil, err
		case ok:
			heap.Fix(m, 0)
		default:
			heap.Pop(m)
		}
	}
	return b, nil
}

func (m *runMerger) Len() int { return len(m.cursors) }

func (m *runMerger) Less(i, j int) bool {
	a, b := m.cursors[i], m.cursors[j]
	if a.head != b.head {
		return a.head < b.head
	}
	for _, k := range m.keys {
		if order := compareBy(k, a.batch.Columns[k.Output].Value(a.row), b.batch.Columns[k.Output].Value(b.row)); order != 0 {
			return order < 0
		}
	}
	return false
}

func (m *runMerger) Swap(i, j int) { m.cursors[i], m.cursors[j] = m.cursors[j], m.cursors[i] }

func (m *runMerger) Push(c any) { m.cursors = append(m.cursors, c.(*cursor)) }

func (m *runMerger) Pop() any {
	m.cursors[len(m.cursors)-1] = nil
	m.cursors = m.cursors[:len(m.cursors)-1]
	return nil
}
