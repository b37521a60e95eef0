package migrate

import (
	"context"
	"fmt"
	"sync"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/lsmcache"
)

// arrival is one move, at its destination.
type arrival struct {
	table schema.TableID
	keys  key.Range

	mu sync.Mutex
	// edit and tree are set until the tree is installed, and buffer from then until it is drained.
	edit    *btree.Edit
	tree    *btree.Importer
	buffer  *lsmcache.Cache
	drained bool
}

// Receive takes a message from the origin.
func (m *Mover) Receive(ctx context.Context, message Message) (Receipt, error) {
	if message.Kind == areYouReady {
		return Receipt{}, m.ready(ctx, message.Revision)
	}
	if message.Kind == startBuffering {
		return Receipt{}, m.startArrival(ctx, message.Move)
	}
	m.mu.Lock()
	a := m.arrivals[message.Move]
	m.mu.Unlock()
	if a == nil {
		return Receipt{}, layout.ErrMoveCancelled
	}
	l, err := m.layouts.Reach(ctx, message.Revision)
	if err != nil {
		return Receipt{}, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if t := l.Table(a.table); t != nil {
		a.tree.SetFormat(t.Format)
	}
	m.received.bytes.Add(int64(len(message.Leaves) + len(message.Versions)))
	err = m.advance(ctx, a, message)
	return Receipt{Hurry: m.store.BuffersFilling(), Busy: m.store.Busy()}, err
}

var errNotReady = fmt.Errorf("the destination is still recovering: %w", errs.ErrRedirect)

func (m *Mover) ready(ctx context.Context, revision layout.Revision) error {
	l, err := m.layouts.Reach(ctx, revision)
	if err == nil && l.IsUp(m.self) && m.store.Recovering() {
		return errNotReady
	}
	return err
}

// startArrival gets ready for the copy. The store buffers writes from the moment that it has the layout.
func (m *Mover) startArrival(ctx context.Context, revision layout.Revision) error {
	l, err := m.layouts.Reach(ctx, revision)
	if err != nil {
		return err
	}
	t, i, err := l.Moving(revision)
	if err != nil {
		return err
	}
	// Waiting would fill the buffer, which stops the very commits that recovery waits for.
	if m.store.Recovering() {
		return ErrRecovering
	}
	edit, err := m.store.Edit(ctx)
	if err != nil {
		return err
	}
	a := &arrival{table: t.ID, keys: t.Partitions[i].Range, edit: edit, tree: edit.Import(t.Format)}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.arrivals[revision] = a
	m.background.Go(func() { m.forgetAfter(revision, a) })
	return nil
}

// forgetAfter frees what an arrival holds once its move is over, however that came about.
func (m *Mover) forgetAfter(revision layout.Revision, a *arrival) {
	for m.ctx.Err() == nil {
		l, replaced := m.layouts.Watch()
		if _, _, err := l.Moving(revision); err != nil {
			break
		}
		select {
		case <-replaced:
		case <-m.ctx.Done():
		}
	}
	m.mu.Lock()
	delete(m.arrivals, revision)
	m.mu.Unlock()
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.edit != nil {
		a.edit.Abort()
	}
	a.edit, a.buffer, a.drained = nil, nil, false
}

func (m *Mover) advance(ctx context.Context, a *arrival, message Message) error {
	backfill := func(writes mvcc.Writes) error { return m.store.Backfill(ctx, message.Move, writes, m.skipRepeat) }
	switch what := message.Kind; {
	case what == addLeaves && a.edit != nil:
		return a.add(message.Leaves)
	case what == installTree && a.edit != nil:
		return m.install(ctx, a, message)
	case what == addVersions && a.buffer != nil:
		if err := message.Versions.Check(); err != nil {
			return err
		}
		return backfill(message.Versions)
	case what == drainBuffer && a.buffer != nil:
		// New writes go to the copy by now, so one pass catches up.
		m.received.buffered.Add(int64(a.buffer.Len()))
		err := inParts(a.table, key.Range{}, []*lsmcache.Cache{a.buffer}, backfill)
		a.buffer, a.drained = nil, err == nil
		return err
	case what == flushCopy && a.drained:
		return m.store.FinishCatchUp(ctx, message.Move)
	case what == warmUp && a.drained:
		return m.warm(ctx, message.Move)
	default:
		return fmt.Errorf("a message of kind %d is out of turn: %w", what, layout.ErrMoveCancelled)
	}
}

func (a *arrival) add(leaves encodedLeaves) error {
	for r := codec.NewReader(leaves); r.Len() > 0; {
		if err := a.tree.Add(r.Bytes()); err != nil {
			return err
		}
	}
	a.edit.StartSync()
	return nil
}

func (m *Mover) install(ctx context.Context, a *arrival, message Message) error {
	tree, err := a.tree.Finish(message.GCWatermark)
	if err == nil {
		// The long sync comes first, so that it holds up no flush.
		err = a.edit.Sync()
	}
	if err != nil {
		return err
	}
	p := partition.New(tree.WithRangeChanges(message.RangeChanges), a.keys, message.Flushed)
	p.MoveRevision, p.CatchingUp, p.Adds = message.Move, true, new(lsmcache.Cache)
	edit := a.edit
	a.edit = nil
	a.buffer, err = m.store.Install(ctx, edit, p)
	return err
}

func (m *Mover) skipRepeat(p *partition.Partition, w mvcc.Write) (bool, error) {
	repeat, err := isRepeat(p, w)
	if repeat {
		m.skipped(w.Version)
	}
	return repeat, err
}

// warm loads the copy into the page cache, as far as it fits.
func (m *Mover) warm(ctx context.Context, revision layout.Revision) error {
	p, unpin, err := m.store.Pin(ctx, revision)
	if err != nil {
		return err
	}
	defer unpin()
	return p.Tree.Warm(ctx, wait.Pacer(m.store.Busy))
}
