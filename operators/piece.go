package operators

import (
	"iter"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
)

// volume is a number of rows, and the bytes of their plain vectors.
type volume struct{ rows, bytes int }

// cachedVolume is about as much as can be sorted within the CPU's cache.
var cachedVolume = volume{rows: 1 << 15, bytes: 2 << 20}

func (v volume) plus(other volume) volume  { return volume{v.rows + other.rows, v.bytes + other.bytes} }
func (v volume) times(n int) volume        { return volume{n * v.rows, n * v.bytes} }
func (v volume) exceeds(limit volume) bool { return v.rows > limit.rows || v.bytes > limit.bytes }

// piece is the rows of a batch from from, inclusive, to to, exclusive.
type piece struct {
	batch    *vector.Batch
	from, to int
}

func (p piece) volume() volume {
	size := volume{p.to - p.from, 8 * len(p.batch.Columns) * (p.to - p.from)}
	for c := range p.batch.Columns {
		size.bytes += p.textBytes(c)
	}
	return size
}

func (p piece) textBytes(column int) (bytes int) {
	switch v := &p.batch.Columns[column]; {
	case !v.Type.Kind.Variable() || p.from == p.to:
	case !v.Packed:
		bytes = int(v.Offsets[p.to] - v.Offsets[p.from])
	default:
		for row := p.from; row < p.to; row++ {
			bytes += len(v.Bytes(row))
		}
	}
	return bytes
}

// gather copies some pieces into a plain batch, which may be recycled.
func gather(types []value.Type, pieces []piece) *vector.Batch {
	all := &vector.Batch{Columns: make([]vector.Vector, len(types))}
	for _, p := range pieces {
		all.Len += p.to - p.from
	}
	for c, t := range types {
		v, bytes := &all.Columns[c], 0
		for _, p := range pieces {
			bytes += p.textBytes(c)
		}
		v.Type = t
		v.Grow(all.Len, bytes)
		for _, p := range pieces {
			v.AppendRange(&p.batch.Columns[c], p.from, p.to)
		}
	}
	return all
}

// pick copies the listed rows of b.
func pick(b *vector.Batch, rows []int32) *vector.Batch {
	picked := &vector.Batch{Len: len(rows), Columns: make([]vector.Vector, len(b.Columns))}
	for i := range b.Columns {
		picked.Columns[i] = detach(&b.Columns[i], rows)
	}
	return picked
}

// batchesOf cuts a list of the rows of b into those of batches.
func batchesOf(b *vector.Batch, rows []int32) iter.Seq[[]int32] {
	columns, widest := b.Vectors(), 1
	for _, v := range columns {
		widest += 8 + longestEntry(v)
	}
	return func(yield func([]int32) bool) {
		for len(rows) > 0 {
			count := min(len(rows), batchRows, batchBytes/widest)
			if count < min(len(rows), batchRows/4) {
				// Adding up the lengths costs a cache miss for each, but a few long strings must not make all batches small.
				count, _ = tempfile.Fit(columns, rows[:min(len(rows), batchRows)], batchBytes)
			}
			if !yield(rows[:count]) {
				return
			}
			rows = rows[count:]
		}
	}
}
