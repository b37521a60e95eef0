package txn

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
	"github.com/kivi-engine/kivi/migrate"
)

// Applier is the stage that sends committed writes to their partitions, and then lets the snapshot pass them.
type Applier struct {
	*node
	router    *Router
	snapshots *Snapshots
	stager    *stager
}

// run applies logged groups, together if several are waiting. It returns an error only when the manager can't go on.
func (a *Applier) run(e *epoch, logged <-chan loggedGroup) error {
	for g := range logged {
		ranges := []sequencer.Range{g.granted}
		// Large groups gain nothing from it, and would make room for as many more in memory.
		for waiting := len(logged); waiting > 0 && g.bytes <= smallBytes; waiting-- {
			next := <-logged
			ranges, g.writes, g.large = append(ranges, next.granted), append(g.writes, next.writes...), append(g.large, next.large...)
		}
		if err := a.finish(e, g, ranges); err != nil {
			return err
		}
	}
	return nil
}

// finish applies logged commits and reports their timestamps to the snapshot server, unless the epoch ends first.
func (a *Applier) finish(e *epoch, g loggedGroup, ranges []sequencer.Range) (err error) {
	defer errs.Recover(&err)
	err = a.Apply(e.ctx, g.writes...)
	for i := 0; i < len(g.large) && err == nil; i++ {
		err = a.applyLarge(e.ctx, g.large[i])
	}
	if e.ctx.Err() != nil {
		return nil
	}
	if err != nil {
		return err
	}
	for _, writes := range g.writes {
		recycleWrites(writes)
	}
	view, err := e.service.Finish(e.ctx, e.Session, sequencer.Done{Ranges: ranges, Revision: a.layouts.Current().Revision})
	if err == nil {
		err = a.snapshots.advance(e.ctx, view)
	}
	if err != nil {
		e.end(err)
	}
	return nil
}

// Apply sends committed writes to every copy of their partitions that is up. It retries until they arrive or this node's store fails.
func (a *Applier) Apply(ctx context.Context, writes ...mvcc.Writes) error {
	for backoff := new(wait.Backoff); ; {
		err := a.send(ctx, a.layouts.Current(), writes)
		var local localFailure
		if err == nil || errors.As(err, &local) {
			return local.error
		}
		a.logger.Debug("routing writes again", "cause", err)
		if err := a.router.reroute(ctx, backoff, err); err != nil {
			return context.Cause(ctx)
		}
	}
}

// applyLarge has the stores attach a large commit's run, or else applies the run as ordinary writes.
func (a *Applier) applyLarge(ctx context.Context, large *largeCommit) error {
	if a.stager.attach(ctx, large) {
		return nil
	}
	return large.Run.EachPart(large.Commit, func(part mvcc.Writes) error { return a.Apply(ctx, part) })
}

// localFailure is an error of this node's own store, which no retry would mend.
type localFailure struct{ error }

func (a *Applier) send(ctx context.Context, l *layout.Layout, writes []mvcc.Writes) error {
	if !l.Clustered {
		if len(writes) > 1 && !slices.ContainsFunc(writes, func(ws mvcc.Writes) bool { return len(ws) > smallBytes }) {
			writes = []mvcc.Writes{slices.Concat(writes...)}
		}
		return a.sendTo(ctx, a.self, l.Revision, writes)
	}
	var sends errgroup.Group
	for id, messages := range divide(l, writes) {
		sends.Go(func() (err error) {
			defer errs.Recover(&err)
			lists := make([]mvcc.Writes, len(messages))
			for i := range messages {
				lists[i] = messages[i].Writes
			}
			return a.sendTo(ctx, id, l.Revision, lists)
		})
	}
	return sends.Wait()
}

func (a *Applier) sendTo(ctx context.Context, id layout.NodeID, revision layout.Revision, lists []mvcc.Writes) error {
	for client := a.roles.StoreClient(id); len(lists) > 0; lists = lists[1:] {
		err := client.Apply(ctx, revision, lists[0])
		if err != nil && id == a.self && !transient(err) {
			return localFailure{err}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// divide returns the messages for each node. A node that is down replays the logs later.
func divide(l *layout.Layout, writes []mvcc.Writes) map[layout.NodeID][]*mvcc.Builder {
	messages := map[layout.NodeID][]*mvcc.Builder{}
	add := func(id layout.NodeID, w mvcc.Write) {
		if !l.IsUp(id) {
			return
		}
		list := messages[id]
		if len(list) == 0 || len(list[len(list)-1].Writes) >= groupBytes {
			list = append(list, new(mvcc.Builder))
			messages[id] = list
		}
		list[len(list)-1].Add(w)
	}
	addPiece := func(w mvcc.Write, p *layout.Partition) error { //nolint:unparam // Divide's type has an error.
		for id := range migrate.Recipients(p) {
			add(id, w)
		}
		return nil
	}
	for _, list := range writes {
		for w := range list.All() {
			t := l.Table(w.Table)
			if t == nil {
				continue
			}
			_ = t.Divide(w, addPiece)
		}
	}
	return messages
}
