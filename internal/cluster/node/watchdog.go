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

// watchdog knows which nodes do not answer this one. The leader hears of that, since it can't see a link between two others.
type watchdog struct {
	mu sync.Mutex
	// missed has, for each node whose last ping failed, the admission that it had then.
	missed map[layout.NodeID]layout.Revision
}

func (n *Node) misses() []layout.NodeID {
	w := &n.watchdog
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.missed) == 0 {
		return nil
	}
	l := n.config.Layouts.Current()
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

// keepWatching pings the other nodes, ends the calls to those that go down, and takes this one out of the cluster if its disk fails.
func (n *Node) keepWatching(ctx context.Context) {
	var pingers sync.WaitGroup
	defer pingers.Wait()
	ticker := time.NewTicker(n.config.Beat / 2)
	defer ticker.Stop()
	for last := layout.New(); ; {
		l, replaced := n.config.Layouts.Watch()
		fell := func(id layout.NodeID) bool { return last.IsUp(id) && !l.IsUp(id) }
		for i, member := range l.Nodes {
			if member.ID == n.config.ID {
				continue
			}
			if i >= len(last.Nodes) {
				pingers.Go(func() { n.keepPinging(ctx, member.ID) })
			}
			if fell(member.ID) || fell(n.config.ID) {
				n.config.Cluster.Abandon(member.ID)
			}
		}
		last = l
		if err := cmp.Or(n.config.Log.Err(), n.config.Store.Writable()); err != nil {
			n.manager.Fail(err)
		}
		select {
		case <-ctx.Done():
			return
		case <-replaced:
		case <-ticker.C:
		}
	}
}

func (n *Node) keepPinging(ctx context.Context, id layout.NodeID) {
	ticker := time.NewTicker(n.config.Beat * 3 / 2)
	defer ticker.Stop()
	for {
		member := n.config.Layouts.Current().Node(id)
		var err error
		if member.Stage != layout.Drained {
			err = n.ping(ctx, id)
		}
		if n.watchdog.note(member, err == nil); err != nil && !n.config.Layouts.Current().IsUp(id) {
			// A call may have set out just after the last ones were ended.
			n.config.Cluster.Abandon(id)
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func (n *Node) ping(ctx context.Context, id layout.NodeID) error {
	ctx, cancel := context.WithTimeout(ctx, n.config.Lease*2/3)
	defer cancel()
	return n.peer(id).Ping(ctx)
}
