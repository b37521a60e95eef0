package txn

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

var errDisk = errors.New("the disk is broken")

// harness is a standalone node with one table. Its sequencer, conflict manager and log are real, and its store is a list.
type harness struct {
	*testing.T
	Roles
	m         *Manager
	table     *layout.Definition
	sequencer *sequencer.Standalone
	store     fakeStore
	ceiling   fakeCeiling
	// logBroken makes writes to the log's files fail.
	logBroken atomic.Bool
}

func newHarness(t *testing.T) *harness {
	h := &harness{T: t}
	layouts := layout.NewKeeper(new(memmeta.Store), func(*layout.Layout) {})
	table, err := schema.New("t", []schema.Column{{Name: "id", Type: value.Type{Kind: value.Int64}}}, []string{"id"})
	check.OK(t, err)
	l, err := layouts.Change(t.Context(), func(l *layout.Layout) (*layout.Layout, error) {
		return l.WithNode("store", "address").WithTable(table, layout.FirstNode, 0)
	})
	check.OK(t, err)
	h.table, h.sequencer = l.Tables()[0].Definition(), sequencer.NewStandalone(layouts, &h.ceiling, time.Now)
	files, err := wal.Open(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op, _ string) error {
		if h.logBroken.Load() && op.OpKind() == errorfs.OpKindWrite {
			return errDisk
		}
		return nil
	})), "log")
	check.OK(t, err)
	h.m = NewManager(Config{
		Roles: h, Node: layout.FirstNode, Layouts: layouts, Now: time.Now, Logger: slog.New(slog.DiscardHandler), SpillBytes: 1 << 20,
		Log:         logger.New(logger.Config{Node: layout.FirstNode, Layouts: layouts, Files: files}),
		Conflicts:   conflict.NewLocal(layout.FirstNode, 0, layouts, 1<<20),
		Unreachable: func() []layout.NodeID { return nil },
		Unflushed:   func() mvcc.Timestamp { return 1 },
		Writable:    func() error { return nil },
		HasCapacity: func() bool { return !h.store.full },
	})
	return h
}

// running is newHarness with a manager that runs until the test ends.
func running(t *testing.T) *harness {
	h := newHarness(t)
	var run sync.WaitGroup
	run.Go(func() { h.m.Run(t.Context(), func() {}) })
	t.Cleanup(run.Wait)
	check.OK(t, h.m.Session.Barrier(t.Context()))
	return h
}

func (h *harness) Sequencer(layout.NodeID) (sequencer.Service, error) { return h.sequencer, nil }
func (h *harness) Checker(layout.NodeID) conflict.Checker             { return h.m.Conflicts }
func (h *harness) LogReplica(layout.NodeID) logger.Replica            { return h.m.Log }
func (h *harness) StoreClient(layout.NodeID) store.Client             { return &h.store }

// logged returns the ids of the rows in the log, in order.
func (h *harness) logged() (ids []int64) {
	read := func(at wal.Position) (wal.Page, error) { return h.m.Log.Files.Read(at, wal.Wanted{}) }
	check.OK(h, wal.Replay(read, func(writes mvcc.Writes) error {
		for w := range writes.All() {
			ids = append(ids, key.Int(w.Key))
		}
		return nil
	}))
	return ids
}

func keyOf(id int64) []byte { return key.Append(nil, value.OfInt(id)) }

type fakeCeiling struct {
	saved mvcc.Timestamp
	err   error
}

func (c *fakeCeiling) Ceiling() mvcc.Timestamp { return c.saved }

func (c *fakeCeiling) SaveCeiling(ceiling mvcc.Timestamp) error {
	if c.err == nil {
		c.saved = ceiling
	}
	return c.err
}

// fakeStore keeps the writes that it is given, in order.
type fakeStore struct {
	store.Client
	full        bool
	beforeApply func() error

	mu     sync.Mutex
	writes mvcc.Builder
}

func (s *fakeStore) Apply(_ context.Context, _ layout.Revision, writes mvcc.Writes) error {
	if s.beforeApply != nil {
		if err := s.beforeApply(); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for w := range writes.All() {
		s.writes.Add(w)
	}
	return nil
}

func (s *fakeStore) Get(_ context.Context, read store.Read, k []byte) (found row.Ref, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for w := range s.writes.Writes.All() {
		if string(w.Key) == string(k) && w.Commit <= read.View.Snapshot {
			found.Data = w.Row
		}
	}
	return found, nil
}

// applied returns the commit timestamp of each row.
func (s *fakeStore) applied() map[int64]mvcc.Timestamp {
	s.mu.Lock()
	defer s.mu.Unlock()
	commits := map[int64]mvcc.Timestamp{}
	for w := range s.writes.Writes.All() {
		commits[key.Int(w.Key)] = w.Commit
	}
	return commits
}
