package kivi

import "github.com/kivi-engine/kivi/internal/base/errs"

// Errors to test for with [errors.Is]. They are the same over the network.
var (
	// ErrNotFound says that no row has the key, or that there is no such partition or node. An unknown table is [ErrNoTable] instead.
	ErrNotFound = errs.ErrNotFound
	// ErrNoTable says that no table has the name, or that the table has been dropped.
	ErrNoTable = errs.ErrNoTable
	// ErrExists says that a table, a column or an index can't be made or renamed, because another has the name.
	ErrExists = errs.ErrExists
	// ErrDuplicateKey says that a row with the key, or with the values of a unique index, exists. The transaction can go on.
	ErrDuplicateKey = errs.ErrDuplicateKey
	// ErrForeignKey says that a write or a change of a schema would leave a row without the row that it refers to. The transaction can go on.
	ErrForeignKey = errs.ErrForeignKey
	// ErrConflict says that the transaction did not commit, and is safe to retry.
	ErrConflict = errs.ErrConflict
	// ErrCommitUnknown says that a commit may or may not have taken place.
	ErrCommitUnknown = errs.ErrCommitUnknown
	// ErrUnavailable says that no node that has the data can be reached.
	ErrUnavailable = errs.ErrUnavailable
	// ErrSnapshotTooOld says that the versions that a read needs are gone.
	ErrSnapshotTooOld = errs.ErrSnapshotTooOld
	// ErrTooLarge says that a key, row, transaction or query is past its limit.
	ErrTooLarge = errs.ErrTooLarge
	// ErrCorrupt says that a file is damaged, and names it and the offset.
	ErrCorrupt = errs.ErrCorrupt
	// ErrClosed says that the DB is closed or the transaction has ended.
	ErrClosed = errs.ErrClosed
	// ErrDenied says that a token or a certificate was refused, or lacks the right for a call.
	ErrDenied = errs.ErrDenied
)
