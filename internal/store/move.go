package store

import (
	"context"
	"fmt"
	"maps"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/lsmcache"
)

// The methods of this file implement migrate.Store, which documents them.

var errRecovering = fmt.Errorf("%w: it is replaying what it has missed", layout.ErrMoveCancelled)

// Reserve implements migrate.Store.
func (s *Store) Reserve(ctx context.Context, id layout.PartitionID) (release func(), err error) {
	if release, err = s.reserve(ctx, id); err != nil {
		return nil, err
	}
	st, err := s.settled(ctx)
	if err == nil {
		_, err = s.atRest(st, id)
	}
	if err != nil {
		release()
		return nil, err
	}
	return release, nil
}

// Pin implements migrate.Store.
func (s *Store) Pin(ctx context.Context, epoch layout.Revision) (_ *partition.Partition, mark mvcc.Timestamp, release func(), err error) {
	// A copy is made of caches and leaves alone. No run of the table is attached once the epoch is known.
	if err := s.absorbed(ctx); err != nil {
		return nil, 0, nil, err
	}
	pin := s.blocks.Pin()
	st := s.state.Load()
	var p *replica
	t, i, err := st.layout.Moving(epoch)
	if err == nil && st.recovering {
		err = errRecovering
	}
	if err == nil {
		p, err = st.find(t, t.Partitions[i].Range.From)
	}
	if err != nil {
		pin.Release()
		return nil, 0, nil, err
	}
	return &p.Partition, p.flushed, pin.Release, nil
}

// Edit implements migrate.Store.
func (s *Store) Edit(ctx context.Context) (*btree.Edit, error) {
	// To wait would fill the buffer, which stops the commits that the recovery waits for.
	if s.Recovering() {
		return nil, errRecovering
	}
	// A run must not come to lie over a copy that is newer than it.
	if err := s.absorbed(ctx); err != nil {
		return nil, err
	}
	return s.forest.Edit(s.ctx), nil
}

// Pressed implements migrate.Store.
func (s *Store) Pressed() bool { return s.state.Load().buffered() > s.settings.BufferBytes()/4 }

// Install implements migrate.Store.
func (s *Store) Install(ctx context.Context, epoch layout.Revision, edit *btree.Edit, tree *btree.Tree, mark mvcc.Timestamp) (buffer *lsmcache.Cache, err error) {
	committing := false
	err = s.maintain(ctx, func(ctx context.Context) error {
		// A copy from an earlier time on this node goes first.
		st, err := s.conform(ctx)
		if err != nil {
			return err
		}
		t, i, err := st.layout.Moving(epoch)
		if buffer = st.buffers[epoch]; err != nil || buffer == nil {
			return layout.ErrMoveCancelled
		}
		p := newPartition(tree, t.Partitions[i].Range, mark, epoch)
		p.arriving, committing = true, true
		if err := s.commit(edit, nil, []*replica{p}); err != nil {
			return err
		}
		s.update(func(st *state) {
			st.buffers = maps.Clone(st.buffers)
			delete(st.buffers, epoch)
		})
		return nil
	})
	if !committing {
		edit.Abort()
	}
	return buffer, err
}

// Backfill implements migrate.Store.
func (s *Store) Backfill(ctx context.Context, epoch layout.Revision, writes mvcc.Writes, skipped func(mvcc.Version)) error {
	pin := s.blocks.Pin()
	defer pin.Release()
	return s.eachWrite(ctx, writes, func(st *state, t *layout.Table, placed *layout.Partition, w mvcc.Write) error {
		p := st.arrived(t.ID, *placed)
		if p == nil || p.epoch != epoch {
			return layout.ErrMoveCancelled
		}
		if w.Range != nil {
			return s.add(st, t, w)
		}
		present, err := p.Has(w.Key, w.Commit)
		if present || w.Commit <= p.mark {
			skipped(w.Version)
		} else if err == nil {
			err = s.add(st, t, w)
		}
		return err
	})
}

// Settle implements migrate.Store.
func (s *Store) Settle(ctx context.Context, epoch layout.Revision) error {
	return s.maintain(ctx, func(ctx context.Context) error {
		arriving := s.state.Load().all(func(p *replica) bool { return p.arriving && p.epoch == epoch })
		if len(arriving) == 0 {
			return layout.ErrMoveCancelled
		}
		caughtUp := *arriving[0]
		caughtUp.arriving = false
		s.update(func(st *state) { st.replace(arriving, []*replica{&caughtUp}) })
		return s.flushAbove(ctx, []*replica{&caughtUp}, 0, s.updateGently)
	})
}

// Warm implements migrate.Store.
func (s *Store) Warm(ctx context.Context, epoch layout.Revision) error {
	pin := s.blocks.Pin()
	defer pin.Release()
	arrived := s.state.Load().all(func(p *replica) bool { return p.epoch == epoch })
	if len(arrived) == 0 {
		return layout.ErrMoveCancelled
	}
	return arrived[0].Tree.Warm(ctx, wait.Pacer(s.Busy))
}
