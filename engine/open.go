// Package engine is a node's store, and the way to embed KiVi:
//
//	db, err := engine.Open("data", engine.Options{})
//
// A store is some partitions, each a write cache in front of a B+tree. Commits
// arrive in the caches, a background flush merges those into the trees, and one
// synced write to the catalog commits the new roots. The layout says which
// partitions a node should have, and the store follows it by cutting, joining
// and dropping trees.
//
// Programs need only [Open], [Options] and [Restore]. The rest is exported for package server.
package engine

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/node"
	"github.com/kivi-engine/kivi/internal/setup"
)

// Options configures a store. The zero value works.
type Options struct {
	// MemoryBytes is one budget for caches, pages, transactions and queries. The default is 512 MiB.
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
// recovers every acknowledged commit. One process at a time can have it open.
func Open(dir string, options Options) (*kivi.DB, error) {
	if options.InMemory {
		dir = "memory"
	}
	settings, err := setup.New(dir, options.MemoryBytes, options.Retain, options.Logger)
	if err != nil {
		return nil, err
	}
	if settings.ReadOnly = options.ReadOnly; options.InMemory {
		settings.FS = vfs.NewMem()
	}
	store, err := OpenStore(settings)
	if err != nil {
		return nil, err
	}
	ctx := context.Background()
	layouts := layout.NewKeeper(store.catalog, store.Admit)
	if err := standAlone(ctx, store, layouts); err != nil {
		return nil, errors.Join(err, store.Close())
	}
	n := node.Start(node.Config{Settings: settings, ID: layout.FirstNode, Store: store, Layouts: layouts, Log: store.log, Ceilings: store.catalog})
	closeAll := func() error { return errors.Join(n.Stop(), store.Close()) }
	if err := n.Ready(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("opening %s: %w", dir, err), closeAll())
	}
	return kivi.NewDB(node.DB{Node: n, OnClose: closeAll}), nil
}

// standAlone loads the layout of a store that no other node depends on.
func standAlone(ctx context.Context, store *Store, layouts *layout.Keeper) error {
	identity := store.catalog.Identity()
	_, err := layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		switch {
		case identity.Joined() || l.Clustered:
			return nil, fmt.Errorf("%s is one node of a cluster; serve it, and connect with a client", store.settings.Dir)
		case len(l.Nodes) == 0:
			return l.WithNode(identity.Store, ""), nil
		default:
			return l, nil
		}
	})
	return err
}
