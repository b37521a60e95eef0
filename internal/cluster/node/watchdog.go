package node

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

// watchdog pings the other nodes. Heartbeats tell the leader which do not answer, since it can't see a link between two others.
type watchdog struct {
	*env
	mu sync.Mutex
	// missed has, for each node whose last ping failed, the join revision that it had then.
	missed map[layout.NodeID]layout.Revision
}

// unreachable returns the nodes whose last ping failed, unless they have joined again since.
func (w *watchdog) unreachable() []layout.NodeID {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.missed) == 0 {
		return nil
	}
	l := w.config.Layouts.Current()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(w.missed)), func(id layout.NodeID) bool { return l.Node(id).JoinRevision != w.missed[id] })
}

func (w *watchdog) note(member layout.Node, answered bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.missed == nil {
		w.missed = map[layout.NodeID]layout.Revision{}
	}
	if w.missed[member.ID] = member.JoinRevision; answered {
		delete(w.missed, member.ID)
	}
}

// run starts a pinger for each node, ends the calls to nodes that go down, and takes this node out of the cluster if its disk fails.
func (w *watchdog) run(ctx context.Context) {
	var pingers sync.WaitGroup
	defer pingers.Wait()
	ticker := time.NewTicker(w.config.Beat / 2)
	defer ticker.Stop()
	for last := layout.New(); ; {
		l, replaced := w.config.Layouts.Watch()
		fell := func(id layout.NodeID) bool { return last.IsUp(id) && !l.IsUp(id) }
		for i, member := range l.Nodes {
			if member.ID == w.config.ID {
				continue
			}
			if i >= len(last.Nodes) {
				pingers.Go(func() { w.keepPinging(ctx, member.ID) })
			}
			if fell(member.ID) || fell(w.config.ID) {
				w.config.Cluster.Abandon(member.ID)
			}
		}
		last = l
		if err := cmp.Or(w.config.Store.Log().Err(), w.config.Store.Writable()); err != nil {
			w.manager.Fail(err)
		}
		select {
		case <-ctx.Done():
			return
		case <-replaced:
		case <-ticker.C:
		}
	}
}

func (w *watchdog) keepPinging(ctx context.Context, id layout.NodeID) {
	ticker := time.NewTicker(w.config.Beat * 3 / 2)
	defer ticker.Stop()
	for {
		member := w.config.Layouts.Current().Node(id)
		var err error
		if member.Stage != layout.Drained {
			err = w.ping(ctx, id)
		}
		if w.note(member, err == nil); err != nil && !w.config.Layouts.Current().IsUp(id) {
			// A call may have set out just after the last ones were ended.
			w.config.Cluster.Abandon(id)
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func (w *watchdog) ping(ctx context.Context, id layout.NodeID) error {
	ctx, cancel := context.WithTimeout(ctx, w.config.Lease*2/3)
	defer cancel()
	return w.peer(id).Ping(ctx)
}
