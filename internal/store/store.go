// Package store keeps a node's directory and the partitions in it.
//
// A partition is a write cache in front of a B+tree. Commits arrive in the
// caches, a background flush merges those into the trees, and one synced write
// to the catalog commits the new roots. The layout says which partitions a node
// should have, and the store follows it by cutting, joining and dropping trees.
package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/store/catalog"
)

var errClosed = fmt.Errorf("the database is %w", errs.ErrClosed)

// Clock is what a store needs to know of transactions.
type Clock interface {
	// Time returns the time of day.
	Time() mvcc.Timestamp
	// Snapshot returns a timestamp through which every commit has been applied.
	Snapshot() mvcc.Timestamp
	// Unread returns the GC watermark, below which nobody will read, and all the timestamps at which nobody will.
	Unread() (watermark mvcc.Timestamp, gaps mvcc.Gaps)
}

// Store is an open directory. It is safe for many goroutines.
type Store struct {
	settings Options
	catalog  *catalog.Catalog
	log      *wal.Log
	blocks   *block.Store
	forest   *btree.Forest
	scratch  *tempfile.Space
	// disk has the segments and the log. The catalog watches its own files.
	disk disk.Watch
	// files is what Close closes, last first.
	files []io.Closer

	// Start sets these.
	id      layout.NodeID
	layouts *layout.Keeper
	clock   Clock
	sites   func(layout.NodeID) StoreClient

	// Readers only load the state. Writes to the caches share mu, and a new state excludes them.
	state atomic.Pointer[state]
	mu    sync.RWMutex
	// cached is the bytes in all caches.
	cached atomic.Int64
	// borrowed is what they may take beyond their own share.
	borrowed atomic.Int64
	// largeRow is the size of a large row in them, or zero if they had none at the end of the last flush.
	largeRow atomic.Int64
	// maintenance is held by whoever replaces partitions: a flush, a cut, a join or a drop.
	maintenance chan struct{}
	// waiting counts those who want it for more than upkeep.
	waiting  atomic.Int32
	activity activity
	// reserved maps each partition that is being split, merged or moved to a channel that is closed afterwards.
	reserved sync.Map
	incoming incoming
	throttle throttle
	scrubbed atomic.Int64

	ctx        context.Context
	stop       context.CancelCauseFunc
	background sync.WaitGroup
	flushDue   chan struct{}
	upkeepDue  chan struct{}
}

// Open locks a directory and opens its files. Admit must give it a layout before Start.
func Open(settings Options) (*Store, error) { return openStore(settings, false) }

func openStore(settings Options, restoring bool) (*Store, error) {
	s := &Store{settings: settings, maintenance: make(chan struct{}, 1), flushDue: make(chan struct{}, 1), upkeepDue: make(chan struct{}, 1)}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	if err := s.open(restoring); err != nil {
		return nil, errors.Join(fmt.Errorf("opening %s: %w", settings.Dir, err), s.Close())
	}
	return s, nil
}

func (s *Store) open(restoring bool) error {
	fs := s.settings.FS
	dir, lock, err := lockDir(fs, s.settings.Dir, s.settings.ReadOnly)
	if err != nil {
		return err
	}
	s.files = append(s.files, lock)
	if _, err := fs.Stat(fs.PathJoin(dir, restoringFile)); err == nil && !restoring {
		return errors.New("a restore into it did not finish; remove the directory, and restore again")
	}
	if s.settings.ReadOnly {
		// The upper layer knows only slashes, which every system takes.
		fs, dir = disk.NewOverlay(fs), filepath.ToSlash(dir)
	}
	// The log is made last, so without it there is no data that a lost catalog would hide.
	_, noLog := fs.Stat(fs.PathJoin(dir, "log"))
	if s.catalog, err = catalog.Open(fs, fs.PathJoin(dir, "catalog"), noLog != nil, s.settings.Logger); err != nil {
		return err
	}
	s.files = append(s.files, s.catalog)
	records, live, err := s.catalog.Contents()
	if err != nil {
		return err
	}
	s.disk.FS = fs
	if s.blocks, err = block.Open(&s.disk, fs.PathJoin(dir, "segments"), live, s.settings.SegmentBytes); err != nil {
		return err
	}
	s.files = append(s.files, s.blocks)
	s.forest = btree.NewForest(s.blocks, s.settings.Shape, s.settings.PageBytes())
	first, err := s.firstState(records)
	if err != nil {
		return err
	}
	s.state.Store(first)
	if s.log, err = wal.Open(&s.disk, fs.PathJoin(dir, "log")); err != nil {
		return err
	}
	s.files = append(s.files, s.log)
	if s.scratch, err = s.openScratch(dir); err != nil {
		return err
	}
	s.files = append(s.files, s.scratch)
	return nil
}

// Catalog returns the store's catalog.
func (s *Store) Catalog() *catalog.Catalog { return s.catalog }

// Log returns the node's log.
func (s *Store) Log() *wal.Log { return s.log }

// Start implements node.Store.
func (s *Store) Start(id layout.NodeID, layouts *layout.Keeper, clock Clock, sites func(layout.NodeID) StoreClient) {
	s.update(func(st *state) {
		s.id, s.layouts, s.clock, s.sites = id, layouts, clock, sites
		s.prepareFor(st)
	})
	s.background.Go(s.keepFlushing)
	if !s.settings.ReadOnly {
		s.background.Go(s.keepUp)
		s.background.Go(s.keepAbsorbing)
	}
	if s.settings.Served {
		s.background.Go(s.keepScrubbing)
	}
}

// Close stops the background work and closes the files. It flushes nothing.
func (s *Store) Close() (err error) {
	s.stop(errClosed)
	s.background.Wait()
	s.maintenance <- struct{}{}
	for _, file := range slices.Backward(s.files) {
		err = errors.Join(err, file.Close())
	}
	return err
}

func signal(due chan<- struct{}) {
	select {
	case due <- struct{}{}:
	default:
	}
}
