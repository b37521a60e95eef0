package store

import (
	"context"
	"maps"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/lsmcache"
	"github.com/kivi-engine/kivi/migrate"
)

// ForMoves returns the store as package migrate needs it.
func (s *Store) ForMoves() migrate.Store { return moveStore{s} }

// moveStore is a migrate.Store, which documents its methods.
type moveStore struct{ *Store }

func (s moveStore) Lock(ctx context.Context, id layout.PartitionID) (func(), error) {
	st, unlock, err := s.reconciler.lock(ctx, id)
	if err != nil {
		return nil, err
	}
	if _, err := st.stationary(id); err != nil {
		unlock()
		return nil, err
	}
	return unlock, nil
}

func (s moveStore) Pin(ctx context.Context, move layout.Revision) (p *partition.Partition, unpin func(), err error) {
	// A move copies only caches and leaves. No further commit of the table is staged once the store knows of the move.
	if err := s.set.awaitStaged(ctx); err != nil {
		return nil, nil, err
	}
	pin := s.blocks.Pin()
	if p, err = s.withPendingAdds(move); err != nil {
		pin.Release()
		return nil, nil, err
	}
	return p, pin.Release, nil
}

func (s moveStore) withPendingAdds(move layout.Revision) (*partition.Partition, error) {
	// While the state stays, an add that is no longer pending is in one of its caches.
	s.set.mu.RLock()
	defer s.set.mu.RUnlock()
	st := s.set.load()
	t, i, err := st.layout.Moving(move)
	if err != nil {
		return nil, err
	}
	if st.recovering {
		return nil, migrate.ErrRecovering
	}
	p, err := st.find(t, t.Partitions[i].Range.From)
	if err != nil {
		return nil, err
	}
	pinned := *p
	pinned.Adds = new(lsmcache.Cache)
	for _, add := range s.set.adds.queues()[t.ID].all() {
		pinned.Adds.Add(add)
	}
	return &pinned, nil
}

func (s moveStore) Busy() bool { return s.activity.busy() }

func (s moveStore) Edit(ctx context.Context) (*btree.Edit, error) {
	// A staged commit must not come to lie over a copy that is newer than it.
	if err := s.set.awaitStaged(ctx); err != nil {
		return nil, err
	}
	return s.forest.Edit(s.set.open), nil
}

func (s moveStore) BuffersFilling() bool {
	return s.set.load().buffers.Bytes() > s.options.BufferBytes()/4
}

func (s moveStore) Install(ctx context.Context, edit *btree.Edit, p *partition.Partition) (buffer *lsmcache.Cache, err error) {
	committing := false
	err = s.editor.inTurn(ctx, func(ctx context.Context) error {
		// This drops a copy that is left from the partition's earlier time on this node.
		st, err := s.reconciler.reconcileInTurn(ctx)
		if err != nil {
			return err
		}
		if buffer = st.buffers[p.MoveRevision]; buffer == nil {
			return layout.ErrMoveCancelled
		}
		committing = true
		if err := s.editor.commit(edit, nil, []*partition.Partition{p}); err != nil {
			return err
		}
		s.set.update(func(st *state) {
			st.buffers = maps.Clone(st.buffers)
			delete(st.buffers, p.MoveRevision)
		})
		return nil
	})
	if !committing {
		edit.Abort()
	}
	return buffer, err
}

func (s moveStore) Backfill(ctx context.Context, move layout.Revision, writes mvcc.Writes, skip func(*partition.Partition, mvcc.Write) (bool, error)) error {
	pin := s.blocks.Pin()
	defer pin.Release()
	return s.eachWrite(ctx, writes, func(st *state, t *layout.Table, placed *layout.Partition, w mvcc.Write) error {
		p := st.installed(t.ID, placed)
		if p == nil || p.MoveRevision != move {
			return layout.ErrMoveCancelled
		}
		if skipped, err := skip(p, w); skipped || err != nil {
			return err
		}
		return s.add(st, t, w)
	})
}

func (s moveStore) FinishCatchUp(ctx context.Context, move layout.Revision) error {
	return s.editor.inTurn(ctx, func(ctx context.Context) error {
		behind := s.set.load().filter(func(p *partition.Partition) bool { return p.CatchingUp && p.MoveRevision == move })
		if len(behind) == 0 {
			return layout.ErrMoveCancelled
		}
		caughtUp := *behind[0]
		caughtUp.CatchingUp, caughtUp.Adds = false, nil
		s.set.update(func(st *state) {
			st.replace(behind, []*partition.Partition{&caughtUp})
			for add := range behind[0].Adds.Since(0).All() {
				s.set.adds.push(caughtUp.Table().ID, add)
			}
		})
		return s.flushWith(ctx, []*partition.Partition{&caughtUp}, 0, s.pacedUpdate)
	})
}
