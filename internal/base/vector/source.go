package vector

// Source is the rows that a snapshot sees in a key range of one node, cut into
// morsels that workers can read at the same time. It is where storage ends and
// the operators begin.
type Source interface {
	// Next returns the next morsel in key order, or in reverse for a reverse source, or nil at the end. Calls must not overlap.
	//
	// columns has the positions that will be read. It may skip rows for whose summary mayMatch returns false. A nil mayMatch keeps all.
	//
	// spent is nil, or an earlier morsel whose memory may be reused.
	Next(columns []int, mayMatch func(Summary) bool, spent Morsel) (Morsel, error)
	// Close releases what the source has pinned. No morsel may be read afterwards.
	Close()
}

// Morsel is about one leaf's worth of rows. Its batches have a vector for each
// column of the table, but only those at the listed positions need be filled.
type Morsel interface {
	// Prefetch says that Read will follow soon, so that the cache misses of several morsels can overlap.
	Prefetch(columns []int)
	// Peek returns some columns of the rows, and maybe of dead ones, if that can spare Read a visit to the disk for the others. Otherwise it
	// returns nil, and so it does on an error, which Read reports.
	Peek(some, columns []int) *Batch
	// Read returns the rows in any order: a leaf as it is stored, or nil, and the few newer versions that replace some of its rows, which
	// it appends to newer. That must come from NewBatch. No column may be listed twice.
	Read(columns []int, newer *Batch) (leaf *Batch, err error)
	// ReadOrdered returns the rows in the order of the source, or nil if there are none.
	ReadOrdered(columns []int) (*Batch, error)
}
