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

// largeCommit is the commit of a transaction whose writes do not fit in memory. It does all its slow work before it takes a
// timestamp, so that it does not hold the snapshot back: it merges its writes into one durable sorted run, copies the run to
// the nodes that store its keys or its log, and fences its key ranges. Its log record only names the run, and
// applying it only tells each store the timestamp. If a store refuses, the run is applied as ordinary writes.
type largeCommit struct {
	store.StageStep
	// stores is the nodes that have its keys. It is empty if one of its partitions is moving.
	stores      []layout.NodeID
	logReplicas []layout.NodeID
}

func (c *largeCommit) durableOn(replicas []layout.NodeID) bool {
	return !slices.ContainsFunc(replicas, func(id layout.NodeID) bool { return !slices.Contains(c.logReplicas, id) })
}

// stager copies the runs of large commits to other nodes, and later has them attached or dropped.
type stager struct {
	*node
	router  *Router
	session *Session
}

// stage copies a durable run to every node that will need it.
func (s *stager) stage(ctx context.Context, run *sortedrun.Run) (c *largeCommit, _ error) {
	if err := s.roles.StoreClient(s.self).Stage(ctx, store.StageStep{Run: run}); err != nil {
		return nil, err
	}
	if err := s.session.AwaitLease(ctx); err != nil {
		return nil, err
	}
	err := s.router.Route(ctx, 0, func(l *layout.Layout) error {
		log, open := l.LogOf(l.Node(s.self).Epoch)
		if !open {
			return errUnregistered
		}
		stores, err := storesOf(l, run.Bounds(), l.Revision)
		if err != nil {
			return s.router.confirm(ctx, l, err)
		}
		c = &largeCommit{store.StageStep{ID: sortedrun.ID(rand.Uint64()), Revision: l.Revision, Run: run}, stores, log.Replicas}
		if err = s.copyRun(ctx, c); err != nil {
			s.unstage(c)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

// storesOf returns, in order, the nodes that are up and store keys within some bounds. It returns none
// if a move since a revision could miss a run. offline is set if some of the keys have no owner that is up.
func storesOf(l *layout.Layout, bounds conflict.Bounds, since layout.Revision) (nodes []layout.NodeID, offline error) {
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

// others returns the nodes of some lists, once each and without this node.
func (s *stager) others(lists ...[]layout.NodeID) []layout.NodeID {
	nodes := slices.Compact(slices.Sorted(slices.Values(slices.Concat(lists...))))
	return slices.DeleteFunc(nodes, func(id layout.NodeID) bool { return id == s.self })
}

// copyRun sends the whole run to each other node, which ignores the keys that it does not have.
func (s *stager) copyRun(ctx context.Context, c *largeCommit) error {
	others := s.others(c.stores, c.logReplicas)
	if len(others) == 0 {
		return nil
	}
	err := c.Run.EachPart(0, func(part mvcc.Writes) error {
		for _, id := range others {
			if err := s.roles.StoreClient(id).Stage(ctx, store.StageStep{ID: c.ID, Writes: part, Parts: c.Parts}); err != nil {
				return err
			}
		}
		c.Parts++
		return nil
	})
	for _, id := range s.others(c.logReplicas) {
		if err == nil {
			err = s.roles.StoreClient(id).Stage(ctx, store.StageStep{ID: c.ID, Parts: c.Parts, Sync: true})
		}
	}
	return err
}

// unstage drops the copies of a run. A node that does not get the call drops its copy after a timeout.
func (s *stager) unstage(c *largeCommit) {
	ctx, cancel := context.WithTimeout(s.running, callTimeout)
	defer cancel()
	for _, id := range s.layouts.Current().OnlyUp(s.others(c.stores, c.logReplicas)) {
		_ = s.roles.StoreClient(id).Stage(ctx, store.StageStep{ID: c.ID})
	}
}

// attach gives each store the timestamp of a logged commit, and reports whether they have all made the run readable.
func (s *stager) attach(ctx context.Context, c *largeCommit) bool {
	stores, _ := storesOf(s.layouts.Current(), c.Run.Bounds(), c.Revision)
	attached := len(stores) > 0 && slices.Equal(stores, c.stores)
	for _, id := range stores {
		attached = attached && s.roles.StoreClient(id).Stage(ctx, c.StageStep) == nil
	}
	s.unstage(c)
	return attached
}
