// Package errs holds the classes of error that callers test with errors.Is,
// and the codes under which those classes cross the network.
package errs

import (
	"context"
	"errors"
	"fmt"
)

// These are the classes that package kivi exports and documents.
var (
	ErrNotFound       = errors.New("not found")
	ErrDuplicateKey   = errors.New("duplicate key")
	ErrConflict       = errors.New("transaction conflict")
	ErrCommitUnknown  = errors.New("the outcome of the commit is unknown")
	ErrUnavailable    = errors.New("unavailable")
	ErrSnapshotTooOld = errors.New("snapshot too old")
	ErrTooLarge       = errors.New("too large")
	ErrCorrupt        = errors.New("corrupt data")
	ErrClosed         = errors.New("closed")
	ErrDenied         = errors.New("access denied")
	ErrForeignKey     = errors.New("foreign key violation")
	ErrExists         = errors.New("already exists")
	// ErrNoTable is not an ErrNotFound, so that a misspelt table never reads as a missing row.
	ErrNoTable = errors.New("unknown table")
)

// These are the classes that only KiVi's own layers act on.
var (
	// ErrRedirect says that a request was routed by an old layout and did nothing.
	ErrRedirect = errors.New("routed by an old layout")
	// ErrFenced says that a manager's epoch has ended and it must register again.
	ErrFenced = errors.New("the manager's epoch has ended")
	// ErrUnreachable says that a call got no reply. It may or may not have run.
	ErrUnreachable = errors.New("no reply")
	// ErrLocked and ErrOutdated leave a transaction that waits for locks as it was. Package backend says what its caller does then.
	ErrLocked   = errors.New("another transaction has locked the row")
	ErrOutdated = errors.New("the row has changed since it was read")
)

// ErrDatabaseClosed is the ErrClosed of a call on a database that has been closed.
var ErrDatabaseClosed = fmt.Errorf("the database is %w", ErrClosed)

// Code is the set of classes that an error belongs to, one bit for each.
type Code uint64

// classes gives each class its bit. The order is part of the wire protocol: only append.
var classes = []error{
	ErrNotFound, ErrDuplicateKey, ErrConflict, ErrCommitUnknown, ErrUnavailable,
	ErrSnapshotTooOld, ErrTooLarge, ErrCorrupt, ErrClosed, ErrNoTable, ErrRedirect, ErrFenced,
	errors.ErrUnsupported, context.Canceled, context.DeadlineExceeded, ErrDenied, ErrExists, ErrForeignKey,
	ErrLocked, ErrOutdated,
}

// CodeOf returns the classes of err.
func CodeOf(err error) Code {
	var code Code
	for bit, class := range classes {
		if errors.Is(err, class) {
			code |= 1 << bit
		}
	}
	return code
}

// FromCode rebuilds an error that was sent as a code and a message.
func FromCode(code Code, message string) error {
	return &coded{code, message}
}

type coded struct {
	code    Code
	message string
}

func (e *coded) Error() string { return e.message }

func (e *coded) Unwrap() []error {
	var members []error
	for bit, class := range classes {
		if e.code&(1<<bit) != 0 {
			members = append(members, class)
		}
	}
	return members
}

// Unsupported returns an errors.ErrUnsupported with the given message.
func Unsupported(format string, args ...any) error {
	return FromCode(CodeOf(errors.ErrUnsupported), fmt.Sprintf(format, args...))
}

// NewerFormat returns the error for a file of a later release, which is not corruption.
func NewerFormat(path string, version, known uint32) error {
	return Unsupported("%s has format version %d, and this release reads up to %d; use a newer KiVi", path, version, known)
}

// Corrupt returns an ErrCorrupt that names the damaged place.
func Corrupt(file string, offset int64, cause error) error {
	return fmt.Errorf("%w: %s at offset %d: %w", ErrCorrupt, file, offset, cause)
}

// Missing returns the ErrCorrupt for a file that must exist and does not.
func Missing(file string) error { return Corrupt(file, 0, errors.New("the file is missing")) }

// Recover turns a panic into an error in *err. Defer it in goroutines and handlers whose panic would otherwise end the host process.
func Recover(err *error) {
	if p := recover(); p != nil {
		*err = fmt.Errorf("internal error, please report it: %v", p)
	}
}
