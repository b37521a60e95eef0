package vector

// The size of a batch that is built for a load: large enough to fill leaves, and small enough to queue.
const (
	// stepRows of the largest rows fit a vector's offsets.
	stepRows = 64
	// LoadRows and loadBytes each make a batch full.
	LoadRows  = 32 << 10
	loadBytes = 2 << 20
)

// Step returns how many rows to add before the next call of IsFull. It starts small, in case the rows are large.
func (b *Batch) Step() int { return min(max(b.Len, 1), stepRows) }

// IsFull reports whether b is as large as a batch for a load should be.
func (b *Batch) IsFull() bool { return b.Len >= LoadRows || b.Size() >= loadBytes }
