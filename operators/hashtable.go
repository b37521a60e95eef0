package operators

import (
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// bytesPerBuildRow is the memory that a row takes besides its columns: its slots, its bucket, its place in a list, and key filters.
const bytesPerBuildRow = 48

// hashTable is the build side of a join. Once it is indexed, any number of workers may probe it.
type hashTable struct {
	join  *hashJoin
	job   job
	grant *tempfile.Grant
	// loaded has the rows until they are indexed. They are len rows of so many bytes.
	loaded []*vector.Batch
	len    int
	bytes  int64

	// rows has a vector for each of the join's columns, which is plain or has codes of 16 bits. If probing rows are padded, a last row has NULLs for that.
	rows vector.Batch
	// keys has a plain vector for each key, with ranks for floats. keyed lists the rows whose keys can match.
	keys  []*vector.Vector
	keyed []int32
	keyIndex
	// filters has a key filter for each key that allows one, if they are wanted.
	filters keyFilters
	// longest is the bytes of the longest strings of all columns.
	longest int
	// matched has a bit for each row, if the join tracks them.
	matched     []atomic.Uint32
	matchedRows atomic.Int32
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
	t.hashes.Release()
	t.rows.Recycle()
	*t = hashTable{grant: t.grant}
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
