package aggregate

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// A hash table that has outgrown the CPU's caches costs several misses for each row. If it finds few rows in it, a worker does better to
// keep it small, and to flush it whenever it is full. The flushed groups are sorted into partitions by their hash, and each partition is
// later merged in a table that is small too ("Cache-Efficient Aggregation: Hashing Is Sorting" by Müller et al.).
const (
	// Partitions is the number of partitions.
	Partitions = 256
	// A worker starts to flush at uncachedGroups, and from then on does so at CachedGroups.
	uncachedGroups = 1 << 17
	CachedGroups   = 1 << 15
)

// sets returns the tables of the groups and of the DISTINCT values.
func (a *Aggregator) sets() []*Groups {
	sets := append(make([]*Groups, 0, 4), a.groups)
	for _, acc := range a.accumulators {
		if d, ok := acc.(*distinct); ok {
			sets = append(sets, d.seen)
		}
	}
	return sets
}

// WantsFlush reports whether a flush would save time.
func (a *Aggregator) WantsFlush() bool {
	return slices.ContainsFunc(a.sets(), func(t *Groups) bool {
		if a.flushBatch.rows > 0 {
			return t.End() > CachedGroups-t.last.added
		}
		return t.End() > uncachedGroups && t.index.Len() == t.End()-1 && 2*t.lately.added > t.lately.rows
	})
}

// PartitionKey returns the columns of a partial result by which to partition it. Those are the keys, unless the groups are so few that they
// would leave the DISTINCT values in few partitions. It is then the [Spec.Identity].
func (a *Aggregator) PartitionKey() []int {
	const valuesPerGroup = 8
	if slices.ContainsFunc(a.sets(), func(t *Groups) bool { return t.End() > valuesPerGroup*a.groups.End() }) || len(a.spec.Keys) == 0 {
		return a.spec.Identity()
	}
	return a.spec.Identity()[:len(a.spec.Keys)]
}

// Flushed is some rows of a partial result, sorted by partition.
type Flushed struct {
	vector.Batch
	// Sample has the hashes of the rows in the first partition.
	Sample []uint64
	// starts has the first row of each partition, and then the end.
	starts [Partitions + 1]int32
}

// Range returns the half-open range of the rows in a half-open range of partitions.
func (f *Flushed) Range(from, to int) (first, end int) { return int(f.starts[from]), int(f.starts[to]) }

// Rows returns the rows in a half-open range of partitions, which are valid until f is recycled.
func (f *Flushed) Rows(from, to int) *vector.Batch {
	from, to = f.Range(from, to)
	b := &vector.Batch{Len: to - from, Columns: make([]vector.Vector, len(f.Columns))}
	for i := range b.Columns {
		b.Columns[i] = f.Columns[i].Slice(from, to)
	}
	return b
}

// Flush passes the partial result to take, partitioned by some of its columns, and empties the aggregator. It must not be holistic.
func (a *Aggregator) Flush(key []int, take func(*Flushed) error) error {
	// Large batches give each partition many rows at once, but no grant counts them.
	const sharesPerBatch = 16
	a.flushBatch = batchSize{CachedGroups, int(min(a.groups.memoryBytes/sharesPerBatch, CachedGroups/batchRows*batchBytes))}
	next, l := a.Partial(), &a.groups.lookup
	for {
		b, err := next()
		if b == nil || err != nil {
			a.reset()
			return err
		}
		if err := take(l.partition(b, key)); err != nil {
			return err
		}
	}
}

// partition sorts the rows of b by the highest bits of their hash, which no hash index uses.
func (l *lookup) partition(b *vector.Batch, key []int) *Flushed {
	f, keys := &Flushed{Batch: vector.Batch{Len: b.Len, Columns: make([]vector.Vector, len(b.Columns))}}, make([]*vector.Vector, len(key))
	for i, position := range key {
		keys[i] = &b.Columns[position]
	}
	l.listed, l.found = b.LiveRows(l.listed), resize(l.found, b.Len)
	for rows := range slices.Chunk(l.listed, lookupRows) {
		for i, hash := range l.hasher.Rows(keys, rows) {
			l.found[rows[i]] = groupID(hash >> 56)
			if f.starts[hash>>56+1]++; hash>>56 == 0 {
				f.Sample = append(f.Sample, hash)
			}
		}
	}
	for i := range Partitions {
		f.starts[i+1] += f.starts[i]
	}
	next := f.starts
	for row, partition := range l.found {
		l.listed[next[partition]] = int32(row)
		next[partition]++
	}
	for i := range b.Columns {
		f.Columns[i] = pickCompactly(&b.Columns[i], l.listed)
	}
	return f
}

// pickCompactly returns all rows of v in some order, in few bytes and in memory of its own.
func pickCompactly(v *vector.Vector, order []int32) vector.Vector {
	// The states that a row does not have are constants, as are the high halves of most sums.
	if v.Packed && v.Width == 0 && (v.Nulls == nil || v.Nulls.Count() == v.Len) {
		return *v
	}
	if !v.Packed && v.Type.Kind.Integral() {
		if packed, ok := vector.Packed(v, order); ok {
			return packed
		}
	}
	picked := vector.Vector{Type: v.Type}
	picked.Grow(v.Len, len(v.Data))
	picked.AppendRows(v, order)
	return picked
}

// Recycle lets other vectors use the memory of f.
func (f *Flushed) Recycle() {
	for i := range f.Columns {
		rawbytes.Give(f.Columns[i].Codes)
	}
	f.Batch.Recycle()
}

// NewForPartition returns an aggregator for merging at most so many flushed rows. memoryBytes is as for [NewGroups].
func NewForPartition(spec *Spec, rows int, memoryBytes int64) *Aggregator {
	a := New(spec, 0)
	for _, t := range a.sets() {
		t.rising.abandoned, t.memoryBytes = true, memoryBytes
	}
	if sets := a.sets(); len(sets) == 1 || len(sets) == 2 && len(spec.Keys) == 0 {
		last := sets[len(sets)-1]
		last.allocated = rows + 1
		last.index.Reserve(rows, 0)
	}
	return a
}

// ReleaseIndexes lets other queries use the memory that only serves to add rows.
func (a *Aggregator) ReleaseIndexes() {
	for _, t := range a.sets() {
		t.index.Release()
	}
}
