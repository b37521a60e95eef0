package backend

import (
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Handle is the underlying type of a kivi.DB. Other packages of the module convert between pointers to the two, so that package kivi need
// not export a way to wrap or unwrap a DB.
type Handle struct {
	db DB
	// closed is 1 or 0. With an atomic.Bool, Rows.Next would be too large to inline.
	closed     uint32
	lastCommit atomic.Uint64
	rowIDs     RowIDs
}

// NewHandle returns a handle that owns db.
func NewHandle(db DB) *Handle { return &Handle{db: db} }

// DB returns the database behind the handle.
func (h *Handle) DB() DB { return h.db }

// Closed returns a flag, for atomic use, that is 1 once the handle is closed.
func (h *Handle) Closed() *uint32 { return &h.closed }

// RowIDs returns the handle's supply of hidden keys.
func (h *Handle) RowIDs() *RowIDs { return &h.rowIDs }

// LastCommit returns the newest commit made through the handle, which its later snapshots include.
func (h *Handle) LastCommit() mvcc.Timestamp { return mvcc.Timestamp(h.lastCommit.Load()) }

// NoteCommit raises LastCommit.
func (h *Handle) NoteCommit(commit mvcc.Timestamp) {
	for {
		last := h.lastCommit.Load()
		if last >= uint64(commit) || h.lastCommit.CompareAndSwap(last, uint64(commit)) {
			return
		}
	}
}
