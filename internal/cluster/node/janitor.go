package node

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

const (
	houseInterval = time.Second
	// restFactor keeps the search for expired rows to a small share of the time.
	restFactor = 10
)

// keepHouse drops what this node has left unfinished. On the leader it also forgets old schemas and deletes expired rows.
func (n *Node) keepHouse(running context.Context) {
	for rest, failed := houseInterval, false; ; {
		select {
		case <-n.ctx.Done():
			return
		case <-running.Done():
			return
		case <-time.After(rest):
		}
		start := time.Now()
		err := n.houseRound()
		if err != nil && !failed && n.ctx.Err() == nil {
			n.config.Logger.Error("housekeeping fails, and is being tried again", "cause", err)
		}
		rest, failed = max(houseInterval, min(restFactor*time.Since(start), time.Minute)), err != nil
	}
}

func (n *Node) houseRound() (err error) {
	defer errs.Recover(&err)
	if err = n.dropAbandoned(n.ctx); n.config.ID != n.config.Layouts.Current().CurrentLeader() {
		return err
	}
	if err = errors.Join(err, n.forget(n.ctx)); n.config.ExpireOnlyAtCompact {
		return err
	}
	return errors.Join(err, n.expire(n.ctx, n.config.Layouts.Current()))
}

// dropAbandoned drops the drafts and indexes that this node is said to be filling, if
// it is filling none, and on the leader those of the nodes that are down.
func (n *Node) dropAbandoned(ctx context.Context) error {
	idle := n.making.TryLock()
	if idle {
		defer n.making.Unlock()
	}
	l := n.config.Layouts.Current()
	for _, t := range l.Tables() {
		if t.Builder == n.config.ID && idle || t.Builder != 0 && !l.IsUp(t.Builder) && l.CurrentLeader() == n.config.ID {
			if _, err := n.config.Layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithoutUnfinished(t.ID), nil }); err != nil {
				return err
			}
		}
	}
	return nil
}

// past is layouts that have replaced some schemas, oldest first, each with a barrier. Once
// the horizon has passed that, nobody can read those schemas.
type past struct {
	mu    sync.Mutex
	marks []pastMark
}

type pastMark struct {
	layout  *layout.Layout
	barrier mvcc.Timestamp
}

// forget drops the schemas that nobody can read, with the indexes and the columns that only those have.
func (n *Node) forget(ctx context.Context) error {
	l := n.config.Layouts.Current()
	if !l.HasOldSchemas() {
		return nil
	}
	p := &n.past
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.marks) == 0 || p.marks[len(p.marks)-1].layout.Altered < l.Altered {
		barrier, err := n.manager.Reserve(ctx, 1)
		if err != nil {
			return err
		}
		p.marks = append(p.marks, pastMark{l, barrier})
	}
	// Each node's report holds the horizon back until it has caught up.
	n.announce(ctx, p.marks[len(p.marks)-1].barrier)
	n.manager.Heartbeat(ctx)
	for watermark, _ := n.manager.Unread(); len(p.marks) > 0 && p.marks[0].barrier <= watermark; p.marks = p.marks[1:] {
		for _, t := range p.marks[0].layout.Tables() {
			if len(t.Definitions) == 1 {
				continue
			}
			if err := n.change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithoutOldSchemas(t), nil }); err != nil {
				return err
			}
		}
	}
	return nil
}
