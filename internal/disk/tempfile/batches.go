package tempfile

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Room is where Batches are kept.
type Room interface {
	// Fits reports whether they may take this much memory in all.
	Fits(bytes int64) bool
	// Create is called only after Fits has said no.
	Create() (*File, error)
}

// Batches keeps rows in their order: in memory as far as they fit, and the rest on disk.
type Batches struct {
	Memory []*vector.Batch
	// Disk is nil until memory runs out.
	Disk  *Run
	bytes int64
}

// Add appends the rows of a batch that never becomes invalid. types are those of its first columns, which are kept; nil means all.
func (s *Batches) Add(room Room, b *vector.Batch, types []value.Type) error {
	if b.Rows() == 0 {
		return nil
	}
	if s.Disk == nil {
		// A batch also takes the memory of its vectors' headers, which matters if it has few rows.
		const vectorBytes = 200
		if s.bytes += int64(b.Size() + vectorBytes*len(b.Columns)); room.Fits(s.bytes) {
			s.Memory = append(s.Memory, b)
			return nil
		}
		file, err := room.Create()
		if err != nil {
			return err
		}
		if types == nil {
			for i := range b.Columns {
				types = append(types, b.Columns[i].Type)
			}
		}
		s.Disk = file.NewRun(types)
	}
	return s.Disk.Add(b.Vectors()[:len(s.Disk.types)], b.LiveRows(nil))
}

// Finish ends the writing, before the rows on disk are read.
func (s *Batches) Finish() error {
	if s.Disk == nil {
		return nil
	}
	return s.Disk.Finish()
}
