package window

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// mostTextBytes bounds the strings that a call gives for one page, well within the 32-bit offsets of a vector.
const mostTextBytes = 1 << 30

var errLongText = fmt.Errorf("%w: a window function gives over %d MiB of strings for one batch of rows", errs.ErrTooLarge, mostTextBytes>>20)

// block is the page for which the calls are being computed, with what they all need to know of its rows.
type block struct {
	reader *reader
	span
	batch *vector.Batch
	// partitions and peers have the partition and the peer group of each row. peers is empty if no call needs it.
	partitions, peers []span
}

// advance moves to the next page, once all its partitions have been read. It reports false at the end, and on an error.
func (b *block) advance() (bool, error) {
	r := b.reader
	for len(r.starts) > 1 && r.starts[1] <= b.end {
		r.starts = r.starts[1:]
	}
	if len(r.starts) > 0 {
		r.dropBefore(r.starts[0])
	}
	for r.in != nil && (r.last.end == b.end || r.starts[len(r.starts)-1] < r.pageOf(b.end).end) {
		if err := r.readPage(); err != nil {
			return false, err
		}
	}
	if r.last.end == b.end {
		return false, nil
	}
	p := r.pageOf(b.end)
	b.span, b.batch, b.partitions = p.span, r.load(p), b.partitions[:0]
	for row, starts := b.start, r.starts; row < b.end; row++ {
		if row == starts[1] {
			starts = starts[1:]
		}
		b.partitions = append(b.partitions, span{starts[0], starts[1]})
	}
	if r.peers > 0 && r.err == nil {
		b.findPeers()
	}
	return r.err == nil, r.err
}

func (b *block) findPeers() {
	var peers span
	if len(b.peers) > 0 {
		peers = b.peers[len(b.peers)-1]
	}
	groups, later := b.batch.Columns[b.reader.peers].Ints, b.reader.cursor(b.reader.peers)
	b.peers = b.peers[:0]
	for i, group := range groups {
		if row := b.start + i; row >= peers.end {
			end := i + 1
			for end < len(groups) && groups[end] == group {
				end++
			}
			if peers = (span{row, b.start + end}); end == len(groups) {
				peers.end = later.atLeast(span{b.end, b.partitions[i].end}, group+1)
			}
		}
		b.peers = append(b.peers, peers)
	}
}

// eval computes e for the rows of the block. The result is valid until the reader's frame is next used.
func (b *block) eval(e *expr.Expr) (*vector.Vector, error) {
	b.reader.frame.Load(b.batch)
	return b.reader.frame.Eval(e)
}

// collect returns a vector of the value of each row of the block, counted from 0.
func (b *block) collect(t value.Type, valueOf func(i int) value.Value) (vector.Vector, error) {
	v := vector.WithCapacity(t, b.batch.Len)
	for i := range b.batch.Len {
		if v.Append(valueOf(i)); len(v.Data) > mostTextBytes {
			return v, errLongText
		}
	}
	return v, nil
}

// shift returns for each row of the block the number in v that is distance rows on. Where that lies outside the block or the row's
// partition, it calls other instead.
func (b *block) shift(v *vector.Vector, distance int64, other func(i int) value.Value) vector.Vector {
	picks, others := make([]int32, b.batch.Len), vector.Vector{Type: v.Type}
	for i, partition := range b.partitions {
		if row := int64(b.start+i) + distance; row >= int64(max(b.start, partition.start)) && row < int64(min(b.end, partition.end)) {
			picks[i] = int32(row - int64(b.start))
		} else {
			picks[i] = ^int32(others.Len)
			others.Append(other(i))
		}
	}
	return vector.Mix(v, &others, picks)
}
