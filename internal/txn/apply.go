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

// applyGroups finishes logged groups. It returns an error only when the manager can't go on.
func (m *Manager) applyGroups(e *epoch, logged <-chan group) error {
	for g := range logged {
		ranges := []sequencer.Range{g.granted}
		for range len(logged) {
			next := <-logged
			ranges, g.writes, g.large = append(ranges, next.granted), append(g.writes, next.writes...), append(g.large, next.large...)
		}
		if err := m.finish(e, g, ranges); err != nil {
			return err
		}
	}
	return nil
}

// finish makes logged commits readable, and tells the snapshot server of their ranges, unless the epoch ends first.
func (m *Manager) finish(e *epoch, g group, ranges []sequencer.Range) (err error) {
	defer errs.Recover(&err)
	err = m.Apply(e.ctx, g.writes...)
	for i := 0; i < len(g.large) && err == nil; i++ {
		err = m.applyStaged(e.ctx, g.large[i])
	}
	if e.ctx.Err() != nil {
		return nil
	}
	if err != nil {
		return err
	}
	for _, writes := range g.writes {
		recycle(writes)
	}
	view, err := e.hub.Finish(e.ctx, e.Session, sequencer.Done{Ranges: ranges, Revision: m.Layouts.Current().Revision})
	if err == nil {
		err = m.advance(e.ctx, view)
	}
	if err != nil {
		e.end(err)
	}
	return nil
}

// Apply sends committed writes to every copy of their partitions that is up. They can't be aborted
// any more, so it routes them again until they arrive, or this node's own store fails.
func (m *Manager) Apply(ctx context.Context, writes ...mvcc.Writes) error {
	for backoff := new(wait.Backoff); ; {
		err := m.send(ctx, m.Layouts.Current(), writes)
		var local localFailure
		if err == nil || errors.As(err, &local) {
			return local.error
		}
		m.Logger.Debug("routing writes again", "cause", err)
		if err := m.reroute(ctx, backoff, err); err != nil {
			return context.Cause(ctx)
		}
	}
}

type localFailure struct{ error }

func (m *Manager) send(ctx context.Context, l *layout.Layout, writes []mvcc.Writes) error {
	if !l.Clustered {
		if len(writes) > 1 && !slices.ContainsFunc(writes, func(ws mvcc.Writes) bool { return len(ws) > quickBytes }) {
			writes = []mvcc.Writes{slices.Concat(writes...)}
		}
		return m.sendTo(ctx, m.Node, l.Revision, writes)
	}
	var sends errgroup.Group
	for node, messages := range divide(l, writes) {
		sends.Go(func() (err error) {
			defer errs.Recover(&err)
			lists := make([]mvcc.Writes, len(messages))
			for i := range messages {
				lists[i] = messages[i].Writes
			}
			return m.sendTo(ctx, node, l.Revision, lists)
		})
	}
	return sends.Wait()
}

func (m *Manager) sendTo(ctx context.Context, node layout.NodeID, revision layout.Revision, lists []mvcc.Writes) error {
	for site := m.StoreClient(node); len(lists) > 0; lists = lists[1:] {
		err := site.Apply(ctx, revision, lists[0])
		if err != nil && node == m.Node && !transient(err) {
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
	add := func(node layout.NodeID, w mvcc.Write) {
		if !l.IsUp(node) {
			return
		}
		list := messages[node]
		if len(list) == 0 || len(list[len(list)-1].Writes) >= groupBytes {
			list = append(list, new(mvcc.Builder))
			messages[node] = list
		}
		list[len(list)-1].Add(w)
	}
	addPiece := func(w mvcc.Write, p *layout.Partition) error { //nolint:unparam // Divide's type has an error.
		for node := range migrate.Recipients(p) {
			add(node, w)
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
