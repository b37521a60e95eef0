package backend

// Budgeted is a Txn whose memory budget is in this process.
type Budgeted interface {
	// Admit waits until the transaction may make a large write. The caller must call leave after that.
	Admit(bytes int64) (leave func(), _ error)
}
