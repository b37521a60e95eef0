package vector

// The size of a batch that is built for a load: large enough to fill leaves, and small enough to queue.
const (
	// StepRows is how many rows to add between calls of IsFull. So many of the largest rows fit a vector's offsets.
	StepRows = 64
	// LoadRows and loadBytes each make a batch full.
	LoadRows  = 32 << 10
	loadBytes = 2 << 20
)

// IsFull reports whether b is as large as a batch for a load should be.
func (b *Batch) IsFull() bool {
	size := 0
	for i := range b.Columns {
		size += b.Columns[i].Size()
	}
	return b.Len >= LoadRows || size >= loadBytes
}
