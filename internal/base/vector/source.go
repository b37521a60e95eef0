package vector

// Source is the rows that a snapshot sees in a key range of one node, cut into
// morsels that workers can read at the same time. It is where storage ends and
// the operators begin.
type Source interface {
	// Next returns the next morsel in key order, or in reverse if the source was made so, or nil at the end. Calls must not overlap.
	//
	// Rows whose statistics, one for each column of the table, mayMatch rejects
	// may be left out. A nil mayMatch keeps everything.
	//
	// spent is nil, or an earlier morsel whose memory may be used again.
	Next(mayMatch func([]Stats) bool, spent Morsel) (Morsel, error)
	// Close frees what the source pins. No morsel may be read after it.
	Close()
}

// Morsel is about one leaf's worth of rows. Its batches have a vector for each
// column of the table, but only those at the listed positions need be filled.
type Morsel interface {
	// Prefetch says that Read will follow soon, so that the cache misses of several morsels can overlap.
	Prefetch(columns []int)
	// Read gives the rows in any order. It returns a leaf as it is stored, or nil. The newer versions that
	// replace some of its rows are few, so it appends them to a batch from NewBatch. No column is listed twice.
	Read(columns []int, newer *Batch) (leaf *Batch, err error)
	// ReadOrdered returns the rows in the order of the source, or nil if there are none.
	ReadOrdered(columns []int) (*Batch, error)
}
