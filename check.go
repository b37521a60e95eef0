package kivi

import "context"

// CheckReport counts what [DB.Check] has read. Rows that are still in a write cache are checked in the log.
type CheckReport struct {
	Partitions, Leaves int64
	// Bytes is the stored size of the trees.
	Bytes int64
}

// Check reads every node's trees, log and catalog from the disk, while transactions go on, and verifies each
// checksum and each invariant of the trees. It also compares the rows of the copies of each partition.
// Damage gives an [ErrCorrupt] that lists the files and offsets.
func (db *DB) Check(ctx context.Context) (CheckReport, error) {
	if err := db.check(ctx); err != nil {
		return CheckReport{}, err
	}
	checked, err := db.backend().Check(ctx)
	return CheckReport(checked), err
}
