package tempfile

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	// chunksPerShare keeps chunks small enough for an operator to write or read many runs at once.
	chunksPerShare = 256
	mostChunkBytes = 256 << 10
	// chunksPerBudget keeps the buffers of several operators that each write many runs to a part of a small budget.
	chunksPerBudget = 512
)

// leastChunkBytes keeps writes worth their cost, as far as the budget allows.
func leastChunkBytes(budget int64) int64 {
	return min(max(budget/chunksPerBudget, 2<<10), 8<<10, budget/2)
}

// Run is a sequence of rows on disk, which are all written and then read once, in the same order. It is for one goroutine at a time.
type Run struct {
	file       *File
	types      []value.Type
	chunks     []chunk
	chunkBytes int

	// pending has the rows of the next chunk.
	pending vector.Batch
	// bytes is the size of pending.
	bytes int
}

type chunk struct {
	extent
	rows int
}

// NewRun starts a run with columns of the given types. No run of the file may have been read yet.
func (f *File) NewRun(types []value.Type) *Run {
	f.unread.Add(1)
	least := leastChunkBytes(f.lease.space.budget())
	r := &Run{file: f, types: types, chunkBytes: int(min(max(f.lease.Share()/chunksPerShare, least), mostChunkBytes))}
	r.pending.Columns = make([]vector.Vector, len(types))
	for i, t := range types {
		r.pending.Columns[i].Type = t
	}
	return r
}

// File returns the file that has the run.
func (r *Run) File() *File { return r.file }

// BufferBytes returns about the most memory that writing or reading the run takes.
func (r *Run) BufferBytes() int64 {
	most := r.chunkBytes
	for _, c := range r.chunks {
		most = max(most, c.size)
	}
	return int64(most)
}

// Add appends the listed rows of some columns.
func (r *Run) Add(columns []*vector.Vector, rows []int32) error {
	for len(rows) > 0 {
		count, bytes := Fit(columns, rows, r.chunkBytes-r.bytes)
		for i, v := range columns {
			r.pending.Columns[i].AppendRows(v, rows[:count])
		}
		r.pending.Len, r.bytes, rows = r.pending.Len+count, r.bytes+bytes, rows[count:]
		if r.bytes >= r.chunkBytes {
			if err := r.flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

// AddBatch appends a batch that has no Live mask, maybe ahead of rows that were added before. If it has a fair size, it is written as it
// is, and read back with its vectors still packed.
func (r *Run) AddBatch(b *vector.Batch) error {
	if size := b.Size(); size < int(leastChunkBytes(r.file.lease.space.budget()))/2 || size > r.chunkBytes {
		return r.Add(b.Vectors(), b.LiveRows(nil))
	}
	written, err := r.file.writeChunk(b)
	r.chunks = append(r.chunks, written)
	return err
}

// Fit returns how many of the listed rows, counted from the first, it takes to fill limit bytes when decoded, and their size. The count is
// at least one, unless there are no rows.
func Fit(columns []*vector.Vector, rows []int32, limit int) (count, bytes int) {
	fixed := 8 * len(columns)
	texts := make([]*vector.Vector, 0, 8)
	for _, v := range columns {
		if v.Type.Kind == value.WideDecimal {
			fixed += value.WideBytes
		} else if v.Type.Kind.Variable() {
			texts = append(texts, v)
		}
	}
	if len(texts) == 0 {
		count = min(max(limit, 0)/fixed+1, len(rows))
		return count, count * fixed
	}
	for ; count < len(rows) && (count == 0 || bytes < limit); count++ {
		bytes += fixed
		for _, v := range texts {
			bytes += len(v.Bytes(int(rows[count])))
		}
	}
	return count, bytes
}

func (r *Run) flush() error {
	written, err := r.file.writeChunk(&r.pending)
	r.chunks = append(r.chunks, written)
	for i := range r.pending.Columns {
		v := &r.pending.Columns[i]
		if v.Reset(); r.bytes > 2*r.chunkBytes {
			// The buffer of one very wide row is not worth keeping.
			v.Data = nil
		}
	}
	r.pending.Len, r.bytes = 0, 0
	return err
}

// Finish ends the writing. More rows may be added later, as long as the run has only been read through Replay.
func (r *Run) Finish() (err error) {
	if r.pending.Len > 0 {
		err = r.flush()
	}
	for i, t := range r.types {
		r.pending.Columns[i] = vector.Vector{Type: t}
	}
	return err
}

// Next returns the next rows, which never become invalid, or nil at the end. It must not be called again after that.
func (r *Run) Next() (*vector.Batch, error) { return r.next(new([]byte)) }

// Transient returns a function like Next, whose rows are valid only until its next call.
func (r *Run) Transient() func() (*vector.Batch, error) {
	var buffer []byte
	return func() (*vector.Batch, error) { return r.next(&buffer) }
}

func (r *Run) next(buffer *[]byte) (_ *vector.Batch, err error) {
	if len(r.chunks) == 0 {
		if r.file.unread.Add(-1) == 0 {
			// If this fails, the next Open removes the file.
			_ = r.file.remove()
		}
		return nil, nil
	}
	c := r.chunks[0]
	r.chunks = r.chunks[1:]
	if *buffer, err = r.file.read(c.extent, *buffer); err != nil {
		return nil, err
	}
	return decode(*buffer, r.types, c.rows), nil
}
