// Package engine embeds KiVi in a program:
//
//	db, err := engine.Open("data", engine.Options{})
//
// The database is a node with no peers. It opens no socket and starts no process, and links neither etcd nor the SQL
// front. Once it is closed, package server can serve the same directory, and the other way round.
package engine

import (
	"context"
	"log/slog"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/node"
	"github.com/kivi-engine/kivi/internal/store"
)

// Options configures a store. The zero value works.
type Options struct {
	// MemoryBytes is one budget for caches, pages, transactions and queries. The default is 512 MiB, or what fits a container's limit.
	MemoryBytes int64
	// Retain is how much history is kept for [kivi.TxnOptions.AsOf]. The default is none. The setting is not stored:
	// opening the store for writing with a shorter time discards the older history.
	Retain time.Duration
	// QueryTimeout fails a query, or a statement that writes, that has not ended after this long. The error is a
	// [context.DeadlineExceeded], and the transaction can go on. The default is no limit.
	QueryTimeout time.Duration
	// ReadOnly opens an existing store and changes no file. Readers can share a store, but not with a writer.
	ReadOnly bool
	// InMemory makes an empty store that touches no file and is gone at Close, as for a test. The directory is ignored.
	InMemory bool
	// Logger receives reports of background work and its failures. By default nothing is logged.
	Logger *slog.Logger
}

// Open opens the database in a directory, which it creates if need be, and recovers every acknowledged commit. A directory
// can be open once for writing, or any number of times read-only. The caller must close the DB.
func Open(dir string, options Options) (*kivi.DB, error) {
	if options.InMemory {
		dir = "memory"
	}
	settings, err := config.New(dir, options.MemoryBytes, options.Retain, options.Logger)
	if err == nil {
		err = settings.LimitQueries(options.QueryTimeout)
	}
	if err != nil {
		return nil, err
	}
	if settings.ReadOnly = options.ReadOnly; options.InMemory {
		settings.FS = vfs.NewMem()
	}
	return node.OpenEmbedded(settings)
}

// Restore makes a store in dir, which must be missing or empty, from the directory that [kivi.DB.Backup] wrote. It verifies the data as it
// goes, and leaves no store after an error. The backup of a cluster also becomes one store, which can be opened or served.
func Restore(ctx context.Context, backup, dir string) error {
	return store.FromBackup(ctx, backup, config.Defaults(dir).Options)
}
