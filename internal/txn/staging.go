package txn

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/migrate"
)

// A large transaction does all its slow work before it takes a timestamp, so that it does not hold
// the snapshot back. It merges its writes into one durable run, copies that to the nodes that have
// its keys or its log, and fences its key ranges. Its log record only names the run, and applying it only
// tells each node the timestamp. If a node refuses, the run is applied as ordinary writes.

// staging is a large commit at its manager.
type staging struct {
	store.StageStep
	// sites have its keys. It is empty if one of its partitions is moving.
	sites []layout.NodeID
	// holders have its log.
	holders []layout.NodeID
}

// durableOn reports whether each of some nodes has the run on disk.
func (s *staging) durableOn(holders []layout.NodeID) bool {
	return !slices.ContainsFunc(holders, func(id layout.NodeID) bool { return !slices.Contains(s.holders, id) })
}

// stage takes a spilled transaction to the point at which it only needs a timestamp.
func (tx *Txn) stage() (*staging, error) {
	run, err := tx.writes.seal(tx.ctx, tx.m.Log.Files.Runs())
	if err != nil {
		return nil, err
	}
	if err := tx.m.StoreClient(tx.m.Node).Stage(tx.ctx, store.StageStep{Run: run}); err != nil {
		return nil, err
	}
	if err := tx.m.AwaitLease(tx.ctx); err != nil {
		return nil, err
	}
	var s *staging
	err = tx.m.Route(tx.ctx, 0, func(l *layout.Layout) error {
		log, open := l.LogOf(l.Node(tx.m.Node).Epoch)
		if !open {
			return errUnregistered
		}
		sites, err := sitesOf(l, run.Bounds(), l.Revision)
		if err != nil {
			return tx.m.confirm(tx.ctx, l, err)
		}
		s = &staging{store.StageStep{ID: sortedrun.ID(rand.Uint64()), Revision: l.Revision, Run: run}, sites, log.Replicas}
		if err = tx.m.copyRun(tx.ctx, s); err != nil {
			tx.m.unstage(s)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := tx.fenceRun(run); err != nil {
		tx.m.unstage(s)
		return nil, err
	}
	return s, nil
}

// sitesOf returns the nodes that are up and have some ranges, in order, or none if a move since a revision could miss a run.
// It also says whether some of the keys are on no such node.
func sitesOf(l *layout.Layout, bounds conflict.Bounds, since layout.Revision) (nodes []layout.NodeID, offline error) {
	for id, keys := range bounds {
		t := l.Table(id)
		if t == nil || migrate.CouldMiss(t, since) {
			return nil, nil
		}
		for _, p := range t.Overlapping(keys) {
			nodes, offline = append(nodes, l.OnlyUp(p.Copies())...), cmp.Or(offline, l.CheckOnline(t, p.Owner))
		}
	}
	slices.Sort(nodes)
	return slices.Compact(nodes), offline
}

func (m *Manager) others(lists ...[]layout.NodeID) []layout.NodeID {
	nodes := slices.Compact(slices.Sorted(slices.Values(slices.Concat(lists...))))
	return slices.DeleteFunc(nodes, func(node layout.NodeID) bool { return node == m.Node })
}

// copyRun sends the whole run to each other node, which ignores the keys that it does not have.
func (m *Manager) copyRun(ctx context.Context, s *staging) error {
	others := m.others(s.sites, s.holders)
	if len(others) == 0 {
		return nil
	}
	err := s.Run.EachPart(0, func(part mvcc.Writes) error {
		for _, node := range others {
			if err := m.StoreClient(node).Stage(ctx, store.StageStep{ID: s.ID, Writes: part, Parts: s.Parts}); err != nil {
				return err
			}
		}
		s.Parts++
		return nil
	})
	for _, node := range m.others(s.holders) {
		if err == nil {
			err = m.StoreClient(node).Stage(ctx, store.StageStep{ID: s.ID, Parts: s.Parts, Sync: true})
		}
	}
	return err
}

// unstage drops the copies. A node that does not hear of it drops its own in time.
func (m *Manager) unstage(s *staging) {
	ctx, cancel := context.WithTimeout(m.ctx, exchangeTimeout)
	defer cancel()
	for _, node := range m.Layouts.Current().OnlyUp(m.others(s.sites, s.holders)) {
		_ = m.StoreClient(node).Stage(ctx, store.StageStep{ID: s.ID})
	}
}

// fenceRun claims the ranges of a run, and looks in it for the suspects.
func (tx *Txn) fenceRun(run *sortedrun.Run) error {
	suspects, owners, err := tx.fence(run.Bounds())
	if err != nil {
		return err
	}
	for w := range suspects.All() {
		if _, written, err := run.Get(w.Table, w.Key); err != nil {
			return err
		} else if written {
			return tx.m.explain(&conflict.Conflict{Table: w.Table, Key: w.Key})
		}
	}
	var needed []conflict.OwnershipRecord
	for _, deed := range owners {
		if _, written, err := run.Get(deed.Table, deed.Key); err != nil {
			return err
		} else if written {
			needed = append(needed, deed)
		}
	}
	return tx.takeBack(needed)
}

// applyStaged makes a logged large commit readable.
func (m *Manager) applyStaged(ctx context.Context, s *staging) error {
	sites, _ := sitesOf(m.Layouts.Current(), s.Run.Bounds(), s.Revision)
	attached := len(sites) > 0 && slices.Equal(sites, s.sites)
	for _, node := range sites {
		attached = attached && m.StoreClient(node).Stage(ctx, s.StageStep) == nil
	}
	if m.unstage(s); attached {
		return nil
	}
	return s.Run.EachPart(s.Commit, func(part mvcc.Writes) error { return m.Apply(ctx, part) })
}
