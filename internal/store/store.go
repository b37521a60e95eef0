package store

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/split"
)

// Snapshots says at which timestamps a store may be read. Its methods only look at memory, and change nothing.
type Snapshots interface {
	// Time returns the time of day.
	Time() mvcc.Timestamp
	// Snapshot returns a timestamp through which every commit has been applied.
	Snapshot() mvcc.Timestamp
	// Unread returns the GC watermark, below which nobody will read, and all the timestamps at which nobody will.
	Unread() (watermark mvcc.Timestamp, gaps mvcc.Gaps)
}

// Store is an open directory. It is safe for many goroutines.
type Store struct {
	*directory
	*reader
	*writer
	*stager
	*flusher
	*compactor
	*scrubber
	// Splitter is ready once Start has returned.
	Splitter *split.Splitter

	options    Options
	set        *partitionSet
	adds       *addFolder
	editor     *editor
	reconciler *reconciler

	stop       context.CancelCauseFunc
	background sync.WaitGroup
}

// Open locks a directory and opens its files. SetLayout must give the store a layout before Start.
func Open(options Options) (*Store, error) { return open(options, false) }

func open(options Options, restoring bool) (*Store, error) {
	set := &partitionSet{measuresLoad: options.Served}
	dir := new(directory)
	partitions, err := dir.open(options, restoring, func() int64 { return options.QueryBytes(set.cached.Load()) })
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening %s: %w", options.Dir, err), dir.close())
	}
	s := &Store{directory: dir, options: options, set: set}
	set.open, s.stop = context.WithCancelCause(context.Background())
	set.current.Store(&state{layout: layout.New(), tables: partitions, recovering: true})

	budget := &cacheBudget{Budget: options.Budget, set: set, forest: dir.forest, flushDue: newTrigger()}
	s.editor = &editor{set: set, dir: dir, turn: make(chan struct{}, 1), maintenanceDue: newTrigger()}
	s.adds = &addFolder{set: set, dir: dir, budget: budget, served: options.Served}
	s.writer = &writer{set: set, dir: dir, budget: budget, adds: s.adds}
	s.flusher = &flusher{set: set, adds: s.adds, editor: s.editor, budget: budget, activity: activity{set: set}, paced: options.Served, logger: options.Logger}
	s.reconciler = &reconciler{set: set, dir: dir, editor: s.editor, flusher: s.flusher}
	s.compactor = &compactor{set: set, dir: dir, editor: s.editor, flusher: s.flusher, reconciler: s.reconciler, segmentBytes: options.SegmentBytes}
	s.reader = &reader{options: options, set: set, dir: dir, flusher: s.flusher, adds: s.adds}
	s.stager = &stager{set: set, dir: dir, writer: s.writer, budget: budget, logger: options.Logger}
	s.scrubber = &scrubber{set: set, dir: dir, logger: options.Logger}
	return s, nil
}

// Start begins the background work. Until Recovered, the store takes writes and serves no reads.
func (s *Store) Start(self layout.NodeID, layouts *layout.Keeper, snapshots Snapshots) {
	s.Splitter = &split.Splitter{Self: self, Layouts: layouts, Locks: &s.reconciler.locks, Store: s.reconciler, Policy: s.options.Split}
	s.set.update(func(st *state) {
		st.self, s.set.layouts, s.set.snapshots = self, layouts, snapshots
		st.prepareForWrites(s.forest)
	})
	s.background.Go(s.flusher.run)
	if !s.options.ReadOnly {
		s.background.Go(s.maintain)
		s.background.Go(s.stager.run)
	}
	if s.options.Served {
		s.background.Go(s.scrubber.run)
	}
}

// SetLayout makes the store go by a newer layout. It touches no file: the trees follow in the background.
func (s *Store) SetLayout(l *layout.Layout) {
	s.set.update(func(st *state) {
		st.layout = l
		st.prepareForWrites(s.forest)
	})
	s.editor.maintenanceDue.fire()
}

// Recovered says that the store has replayed all that was committed before its node joined the cluster at a revision, which includes every
// commit through a timestamp.
func (s *Store) Recovered(ctx context.Context, joined layout.Revision, through mvcc.Timestamp) error {
	defer s.editor.maintenanceDue.fire()
	return s.adds.finishReplay(ctx, through, func() {
		s.set.update(func(st *state) {
			st.replayed = &joined
			st.checkReplayed()
		})
	})
}

// Recovering reports whether Recovered has yet to be called for the node's present join revision.
func (s *Store) Recovering() bool { return s.set.load().recovering }

// maintenanceInterval is how soon the store notices that the GC watermark has passed some garbage.
const maintenanceInterval = time.Second

// maintain follows the layout, splits what has grown large, and gives space back.
func (s *Store) maintain() {
	ticker := time.NewTicker(maintenanceInterval)
	defer ticker.Stop()
	for ctx, failed := s.set.open, false; ; {
		select {
		case <-ctx.Done():
			return
		case <-s.editor.maintenanceDue:
		case <-ticker.C:
			s.incoming.dropAbandoned()
		}
		err := s.maintainOnce(ctx)
		if err != nil && !failed && ctx.Err() == nil {
			s.options.Logger.Error("background maintenance fails, and is being tried again", "cause", err)
		}
		failed = err != nil
	}
}

func (s *Store) maintainOnce(ctx context.Context) error {
	st, err := s.reconciler.reconcile(ctx)
	if err != nil {
		return err
	}
	// The layout that a split writes brings maintenance back for the next one.
	err = s.Splitter.SplitLarge(ctx, st.layout, st.all)
	return errors.Join(err, s.collectGarbage(ctx))
}

// Close stops the background work and closes the files. It flushes nothing.
func (s *Store) Close() error {
	s.stop(errs.ErrDatabaseClosed)
	s.background.Wait()
	s.editor.turn <- struct{}{}
	return s.close()
}

// trigger wakes a background loop. Firing it again before the loop has woken adds nothing.
type trigger chan struct{}

func newTrigger() trigger { return make(trigger, 1) }

func (t trigger) fire() {
	select {
	case t <- struct{}{}:
	default:
	}
}
