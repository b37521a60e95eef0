package arrowconv

import (
	"errors"

	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"
)

// ErrLargeBatch says that a batch of a file, with its dictionaries, needs more memory than its reader may take.
var ErrLargeBatch = errors.New("a batch is too large")

// A budget is an allocator that limits the buffers of one batch. Their decompressed lengths cannot be checked against the size of the file.
type budget struct{ limit, used int64 }

func (b *budget) Allocate(size int) []byte {
	if int64(size) > b.limit-b.used {
		b.used = b.limit + 1
		// An allocator cannot return an error, but the IPC readers recover from a panic.
		panic(ErrLargeBatch)
	}
	b.used += int64(max(size, 0))
	return memory.DefaultAllocator.Allocate(size)
}

func (b *budget) Reallocate(size int, old []byte) []byte {
	b.used = max(b.used-int64(len(old)), 0)
	grown := b.Allocate(size)
	copy(grown, old)
	return grown
}

func (*budget) Free([]byte) {}

// explain restores the error that the library has turned into text.
func (b *budget) explain(err error) error {
	if err != nil && b.used > b.limit {
		return ErrLargeBatch
	}
	return err
}

// budgeted gives each record of a reader the whole budget.
type budgeted struct {
	array.RecordReader
	budget *budget
}

func (r budgeted) Next() bool {
	if r.RecordReader.Err() != nil {
		return false
	}
	r.budget.used = 0
	return r.RecordReader.Next()
}

func (r budgeted) Err() error { return r.budget.explain(r.RecordReader.Err()) }
