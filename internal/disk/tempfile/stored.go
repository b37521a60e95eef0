package tempfile

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Stored is a batch in a file, which may be loaded any number of times. A file holds either stored batches or runs.
type Stored struct {
	file  *File
	types []value.Type
	chunk
}

// Store writes a batch of plain vectors, which has no Live mask. The file is deleted once all its batches have been freed, and takes no
// more after that.
func (f *File) Store(b *vector.Batch) (*Stored, error) {
	written, err := f.writeChunk(b)
	if err != nil {
		return nil, err
	}
	f.unread.Add(1)
	s := &Stored{file: f, types: make([]value.Type, len(b.Columns)), chunk: written}
	for i := range b.Columns {
		s.types[i] = b.Columns[i].Type
	}
	return s, nil
}

// Load returns the batch, in new memory.
func (s *Stored) Load() (*vector.Batch, error) {
	data, err := s.file.read(s.extent, nil)
	if err != nil {
		return nil, err
	}
	return decode(data, s.types, s.rows), nil
}

// Free gives up the batch, and reports whether it was the last one of its file.
func (s *Stored) Free() (last bool) {
	if last = s.file.unread.Add(-1) == 0; last {
		_ = s.file.remove() // If this fails, the next Open removes the file.
	}
	return last
}
