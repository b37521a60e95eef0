package operators

import (
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// bytesPerBuildRow is the memory that a row takes besides its columns: its entry, its buckets, its place in a list, and key filters.
const bytesPerBuildRow = 40

// A key is used as the number of its bucket if the keys span at most freeSpan, or at most spanPerRow for each row.
const freeSpan, spanPerRow = 1 << 12, 6

// hashTable is the build side of a join. Once it is indexed, any number of workers may probe it.
type hashTable struct {
	join  *hashJoin
	job   job
	grant *tempfile.Grant
	// loaded has the rows until they are indexed. They are len rows of so many bytes.
	loaded []*vector.Batch
	len    int
	bytes  int64

	// rows has a plain vector for each of the join's columns. If probing rows are padded, a last row has NULLs for that.
	rows vector.Batch
	// keys has a plain vector for each key, with ranks for floats. keyed lists the rows whose keys can match.
	keys  []*vector.Vector
	keyed []int32
	// The entries of bucket i lie from starts[i] to starts[i+1], in the order of their rows. The last bucket is empty.
	starts  []uint32
	entries []hashEntry
	// dense says that the only key, minus base, is the bucket. The entries then have no hashes.
	dense bool
	base  int64
	// longest is the bytes of the longest strings of all columns.
	longest int
	// matched has a bit for each row, if the join tracks them.
	matched []atomic.Uint32
}

type hashEntry struct {
	row  int32
	hash uint32
}

// load reads rows for a hash table until they end, or until they pass mostBytes or the memory. It then also returns the rest.
// With forced, it takes them all.
func (j *hashJoin) load(job job, in batches, mostBytes int64, forced bool) (t *hashTable, rest batches, _ error) {
	t = &hashTable{join: j, job: job, grant: job.Grant()}
	for wait.Yield(job.ctx) == nil {
		b, err := in()
		if b == nil || err != nil {
			return t, nil, err
		}
		rows := b.Rows()
		if rows == 0 {
			continue
		}
		bytes := decodedBytes(b)
		// A column is copied whole before its parts are freed, and a key that is no column takes as much again.
		fits := t.grant.Grow((t.bytes+bytes)*3/2+int64(t.len+rows)*bytesPerBuildRow) && t.bytes+bytes <= mostBytes
		if !fits && t.len > 0 && !forced {
			return t, then(replay([]*vector.Batch{b}), func() batches { return in }), nil
		}
		t.loaded, t.len, t.bytes = append(t.loaded, b), t.len+rows, t.bytes+bytes
	}
	return nil, nil, job.ctx.Err()
}

// decodedBytes returns about the memory that the rows of b take as plain vectors, or as they are if that is more.
func decodedBytes(b *vector.Batch) int64 {
	return int64(max(8*len(b.Columns)*b.Rows()+mostTextBytes(b), b.Size()))
}

// giveBack returns the rows that have been loaded and then the rest, instead of indexing them.
func (t *hashTable) giveBack(rest batches) batches {
	loaded := t.loaded
	t.loaded = nil
	return then(releasing(t.grant, replay(loaded)), func() batches { return rest })
}

// release frees the table. No worker may be probing it.
func (t *hashTable) release() {
	t.grant.Set(0)
	*t = hashTable{grant: t.grant}
}

// index makes the loaded rows ready to be probed.
func (t *hashTable) index() error {
	t.concatenate()
	if err := t.computeKeys(); err != nil {
		return err
	}
	present := vector.NewMask(t.rows.Len)
	present.SetRange(0, t.len)
	for i, v := range t.keys {
		if !t.join.keys[i].nullsEqual {
			kernel.AndNot(present, v.Nulls)
		}
	}
	t.keyed = kernel.Rows(nil, present, present.Count())
	buckets := 1 << bits.Len(uint(len(t.keyed)*3/2))
	if len(t.keys) == 1 && t.keys[0].Type.Kind.Integral() && len(t.keyed) > 0 && !t.matchesNull(0) {
		least, greatest := boundsOf(t.keys[0].Ints, t.keyed)
		if span := uint64(greatest - least); span < uint64(max(freeSpan, spanPerRow*len(t.keyed))) {
			t.dense, t.base, buckets = true, least, int(span)+1
		}
	}
	t.fillBuckets(buckets)
	if t.join.tracksBuild() {
		t.matched = make([]atomic.Uint32, t.len/32+1)
	}
	t.grant.Set(int64(t.rows.Size()+4*len(t.starts)) + 16*int64(t.len))
	return t.job.ctx.Err()
}

func (t *hashTable) concatenate() {
	types := t.join.plan.Types(t.join.columns)
	t.rows = vector.Batch{Len: t.len, Columns: make([]vector.Vector, len(types))}
	var rows []int32
	for c := range t.rows.Columns {
		v := &t.rows.Columns[c]
		*v = vector.WithCapacity(types[c], t.len+1)
		for _, b := range t.loaded {
			if _ = wait.Yield(t.job.ctx); b.Live == nil {
				v.AppendRange(&b.Columns[c], 0, b.Len)
			} else {
				rows = b.LiveRows(rows)
				v.AppendRows(&b.Columns[c], rows)
			}
		}
		if t.longest += longestEntry(v); t.join.padsProbe() {
			v.Append(value.Value{})
		}
	}
	if t.loaded = nil; t.join.padsProbe() {
		t.rows.Len++
	}
}

func (t *hashTable) computeKeys() error {
	in := layoutOf(t.join.columns, t.join.plan.Len())
	for _, k := range t.join.keys {
		if id, isColumn := k.build.Position(); isColumn && k.build.Type.Kind != value.Float64 {
			t.keys = append(t.keys, &t.rows.Columns[in.position(plan.ColumnID(id))])
			continue
		}
		key := &vector.Vector{Type: keyType(k.build.Type)}
		f, read := in.frame(t.job.ctx), in.positions(t.join.build.Outputs)
		err := drain(t.job.ctx, newSlicer(nil, []*expr.Expr{k.build}, read).all(t.parts()), func(b *vector.Batch) error {
			f.Load(b)
			v, err := f.Eval(k.build)
			if err == nil {
				key.AppendRange(asKey(&f, v), 0, b.Len)
			}
			return err
		})
		if f.Release(); err != nil {
			return err
		}
		if t.keys = append(t.keys, key); t.rows.Len > t.len {
			key.Append(value.Value{})
		}
	}
	return nil
}

// keyType returns the type that asKey gives.
func keyType(t value.Type) value.Type {
	if t.Kind == value.Float64 {
		return numberType
	}
	return t
}

// asKey returns numbers as a plain vector in which equal values have equal Ints. It returns strings as they are.
func asKey(f *expr.Frame, v *vector.Vector) *vector.Vector {
	if v.Type.Kind != value.Float64 {
		return f.Plain(v)
	}
	return &vector.Vector{Type: numberType, Len: v.Len, Nulls: v.Nulls, Ints: f.Ranks(v)}
}

// parts returns the rows, without the one for padding, as batches of a moderate size.
func (t *hashTable) parts() batches {
	next := 0
	return func() (*vector.Batch, error) {
		rows := make([]int32, min(t.rowsAtOnce(0), t.len-next))
		for i := range rows {
			rows[i], next = int32(next), next+1
		}
		if len(rows) == 0 {
			return nil, nil
		}
		return pick(&t.rows, rows), nil
	}
}

// rowsAtOnce returns how many rows may be copied into one batch, if each gets strings of so many bytes besides.
func (t *hashTable) rowsAtOnce(bytes int) int {
	const most = 4 * batchRows
	return min(max(4*widestBytes/(t.longest+bytes+8*len(t.join.results)+1), 1), most)
}

// matchesNull reports whether a probing row can find a match while one of its keys is NULL.
func (t *hashTable) matchesNull(key int) bool {
	nulls := t.keys[key].Nulls
	first := nulls.Next(0)
	return t.join.keys[key].nullsEqual && first >= 0 && first < t.len
}

// locate sets the bucket and the hash for the key in each of the listed rows. A key beyond those of a dense table gets the last bucket.
func (t *hashTable) locate(keys []*vector.Vector, rows []int32, buckets, hashes []uint32, wide []uint64) {
	last := uint64(len(t.starts) - 2)
	if t.dense {
		numbers, base := keys[0].Ints, t.base
		for i, row := range rows {
			buckets[i], hashes[i] = uint32(min(uint64(numbers[row]-base), last)), 0
		}
		return
	}
	vector.HashRows(wide[:len(rows)], keys, rows)
	for i, hash := range wide[:len(rows)] {
		buckets[i], hashes[i] = uint32(hash>>32&(last-1)), uint32(hash)
	}
}

// fillBuckets sorts the rows into so many buckets, by counting.
func (t *hashTable) fillBuckets(count int) {
	t.starts, t.entries = make([]uint32, count+2), make([]hashEntry, len(t.keyed))
	buckets, hashes, wide := make([]uint32, len(t.keyed)), make([]uint32, len(t.keyed)), make([]uint64, min(len(t.keyed), batchRows))
	for from := 0; from < len(t.keyed); from += batchRows {
		_ = wait.Yield(t.job.ctx) // The caller reports the error.
		t.locate(t.keys, t.keyed[from:min(from+batchRows, len(t.keyed))], buckets[from:], hashes[from:], wide)
	}
	starts := t.starts
	for _, bucket := range buckets {
		starts[bucket]++
	}
	var end uint32
	for i, size := range starts {
		end += size
		starts[i] = end
	}
	for i, bucket := range slices.Backward(buckets) {
		starts[bucket]--
		t.entries[starts[bucket]] = hashEntry{t.keyed[i], hashes[i]}
	}
}

// keyFilters returns a filter for each key that is a column of the probing side.
func (t *hashTable) keyFilters() (filters keyFilters) {
	for i, k := range t.join.keys {
		if id, isColumn := k.probe.Position(); isColumn && k.probe.Type == t.keys[i].Type && !t.matchesNull(i) {
			if set := newKeySet(t.keys[i], t.keyed); set != nil {
				filters = append(filters, keyFilter{plan.ColumnID(id), set})
			}
		}
	}
	return filters
}
