// Package engine embeds KiVi in a program:
//
//	db, err := engine.Open("data", engine.Options{})
//
// The database is a node with no peers. It opens no socket and starts no process, and links
// neither etcd nor the SQL front. Its directory can be served by package server instead, by turns.
package engine

import (
	"log/slog"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/node"
)

// Options configures a store. The zero value works.
type Options struct {
	// MemoryBytes is one budget for caches, pages, transactions and queries. The default is 512 MiB, or what fits a container's limit.
	MemoryBytes int64
	// Retain is the history that is kept for [kivi.TxnOptions.AsOf]. The default is none.
	// It is not stored: an open with less, unless it is read-only, lets the rest go.
	Retain time.Duration
	// ReadOnly opens an existing store and changes no file. Readers can share a store, but not with a writer.
	ReadOnly bool
	// InMemory makes an empty store that touches no file and is gone at Close, as for a test. The directory is ignored.
	InMemory bool
	// Logger hears of trouble in the background. The default is silence.
	Logger *slog.Logger
}

// Open opens the database in a directory, which it creates if need be, and
// recovers every acknowledged commit. One writer has it alone; read-only opens can share it.
func Open(dir string, options Options) (*kivi.DB, error) {
	if options.InMemory {
		dir = "memory"
	}
	settings, err := config.New(dir, options.MemoryBytes, options.Retain, options.Logger)
	if err != nil {
		return nil, err
	}
	if settings.ReadOnly = options.ReadOnly; options.InMemory {
		settings.FS = vfs.NewMem()
	}
	return node.OpenEmbedded(settings)
}
