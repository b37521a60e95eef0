package operators

import (
	"runtime"
	"slices"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
)

// cursor has the unread rows of a sorted run.
type cursor struct {
	rest batches
	// piece has the rows of the current batch that are taken next. It is empty between steps.
	piece
}

// advance passes the piece, and reports whether the run has more rows.
func (c *cursor) advance() (ok bool, err error) {
	for c.from = c.to; c.from == c.batch.Len; c.from, c.to = 0, 0 {
		if c.batch, err = c.rest(); c.batch == nil || err != nil {
			return false, err
		}
		if c.batch.Rows() == 0 {
			c.batch = new(vector.Batch)
		} else if c.batch.Live != nil {
			c.batch = pick(c.batch, c.batch.LiveRows(nil))
		}
	}
	return true, nil
}

// runMerger merges sorted runs. It cuts them all at the same values, into segments that fit the CPU's cache, and sorts each segment anew.
// That is faster than a heap, which compares row by row, and all cores can take part.
type runMerger struct {
	*runs
	cursors []*cursor
	grant   *tempfile.Grant
	// most is the size of a segment, and stride the most rows that a step takes from one run.
	most   volume
	stride int
}

// mergeRuns merges sorted runs into one. It copies their rows, unless there is only one run.
func (r *runs) mergeRuns(sorted []batches) batches {
	if len(sorted) == 1 {
		return sorted[0]
	}
	const sharesPerSegment, leastSegmentBytes = 32, 8 << 10
	workers := runtime.GOMAXPROCS(0)
	m := &runMerger{runs: r, grant: r.Grant(), most: cachedVolume, stride: 1}
	m.most.bytes = int(min(int64(m.most.bytes), max(r.Share()/sharesPerSegment/int64(workers), leastSegmentBytes)))
	for _, run := range sorted {
		c := &cursor{rest: run, piece: piece{batch: new(vector.Batch)}}
		if ok, err := c.advance(); err != nil {
			return failure(err)
		} else if ok {
			m.cursors = append(m.cursors, c)
		}
	}
	return concat(func() batches { return m.next(workers) })
}

// next sorts the next few segments, and returns their rows, or nil at the end.
func (m *runMerger) next(count int) batches {
	var segments [][]piece
	var all volume
	for len(segments) < count && len(m.cursors) > 0 {
		segment, size, err := m.segment()
		if err != nil {
			return failure(err)
		}
		segments, all = append(segments, segment), all.plus(size)
	}
	// A segment is in memory three times: in its runs, gathered, and sorted.
	if m.grant.Set(3 * int64(all.bytes)); segments == nil {
		return nil
	}
	results := make([]batches, len(segments))
	if err := m.inParallel(all.rows, len(segments), func(i int) (err error) { results[i], err = m.sortSegment(segments[i]); return err }); err != nil {
		return failure(err)
	}
	return inTurn(results)
}

// segment takes the least of the rows that are left.
func (m *runMerger) segment() (pieces []piece, size volume, _ error) {
	for len(m.cursors) > 0 && !size.times(2).exceeds(m.most) {
		size = size.plus(m.step())
		for i, c := range m.cursors {
			if c.from == c.to {
				continue
			}
			pieces = append(pieces, c.piece)
			if ok, err := c.advance(); err != nil {
				return nil, size, err
			} else if !ok {
				m.cursors[i] = nil
			}
		}
		m.cursors = slices.DeleteFunc(m.cursors, func(c *cursor) bool { return c == nil })
	}
	return pieces, size, nil
}

// step chooses the piece of each run. It adapts the stride, so that the pieces together are about a segment.
func (m *runMerger) step() volume {
	for {
		pivot, size := m.cut()
		switch {
		case !size.exceeds(m.most):
			if !size.times(2).exceeds(m.most) {
				m.stride = min(2*m.stride, m.most.rows)
			}
			return size
		case m.stride > 1:
			m.stride /= 2
		default:
			for _, c := range m.cursors {
				c.to = c.from
			}
			pivot.to++
			return pivot.volume()
		}
	}
}

// cut looks a stride ahead in each run. The least of the rows there is the last of the pivot's piece, and ends the other pieces too.
func (m *runMerger) cut() (pivot *cursor, size volume) {
	for _, c := range m.cursors {
		if c.to = min(c.from+m.stride, c.batch.Len); pivot == nil || compareAt(m.keys, c.batch, c.to-1, pivot.batch, pivot.to-1) < 0 {
			pivot = c
		}
	}
	for _, c := range m.cursors {
		beyond := func(i int) bool { return compareAt(m.keys, c.batch, c.from+i, pivot.batch, pivot.to-1) > 0 }
		if c != pivot && beyond(0) {
			c.to = c.from
			continue
		}
		if c != pivot {
			c.to = c.from + sort.Search(c.to-c.from, beyond)
		}
		size = size.plus(c.volume())
	}
	return pivot, size
}

func (m *runMerger) sortSegment(pieces []piece) (batches, error) {
	all := gather(m.types, pieces)
	defer all.Recycle()
	order, err := sortOrder(m.ctx, all, m.keys, 0, int64(all.Len))
	defer rawbytes.Give(order)
	if err != nil {
		return nil, err
	}
	var sorted []*vector.Batch
	for rows := range batchesOf(all, order) {
		sorted = append(sorted, pick(all, rows))
	}
	return replay(sorted), nil
}
