package server

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

// A node that accepts the loss of data waits quorumTime for the other voters before it uses its own stale etcd,
// and answerTime for the nodes that are listed as up before it puts its own copies in the place of theirs.
const (
	quorumTime = 10 * time.Second
	answerTime = 30 * time.Second
)

// discard makes the cluster expect nothing more of a stale directory. It gives up no data that it can't
// get back, unless the operator accepts that. It gives a errs.ErrUnreachable while it has to wait for other nodes.
func (c *cluster) discard(ctx context.Context, stale error) error {
	if c.staleSince.IsZero() {
		c.staleSince = time.Now()
		c.discarded.Store(true)
		c.settings.Logger.Error("the directory is stale, so the node serves nothing until it has given up its copies", "cause", stale)
	}
	if err := c.findMetadata(ctx, stale); err != nil {
		return err
	}
	giveUp := func(l *layout.Layout) (*layout.Layout, error) { return c.withoutCopies(l, stale) }
	if c.acceptsLoss {
		giveUp = c.withoutSpareCopies
	}
	if _, err := c.layouts.Change(ctx, giveUp); err != nil {
		return err
	}
	// Only without those copies does the cluster let go of any log.
	_, err := c.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		if err := l.CheckLogsElsewhere(c.self); err != nil && !c.acceptsLoss {
			return nil, fmt.Errorf("%w; if that lasts, only --accept-data-loss ends it", err)
		}
		return l.Reset(c.self), nil
	})
	if err == nil {
		err = c.resetFiles(ctx)
	}
	if err != nil {
		return err
	}
	if kept := c.layouts.Current().OnlyCopies(c.self); len(kept) > 0 {
		c.settings.Logger.Warn("stale copies are now the only ones, and the commits that they lack are lost", "tables", kept)
	} else {
		c.settings.Logger.Warn("the node has given up the copies of its stale directory, and gets new ones")
	}
	return nil
}

func errOnlyCopy(stale error, of string) error {
	return fmt.Errorf("%w: %w. It has the only copy of %.200s; start the node on its newest directory, or once with --accept-data-loss", errs.ErrCorrupt, stale, of)
}

// findMetadata starts the node's stale etcd if the cluster has no quorum without it, and the operator accepts that.
func (c *cluster) findMetadata(ctx context.Context, stale error) error {
	onlyVoter := c.seat != nil && slices.Equal(c.store.Catalog().Identity().Voters, []layout.NodeID{c.self})
	switch {
	case onlyVoter && c.predatesCluster:
		return fmt.Errorf("%w: %w. It is from before there was a cluster, whose metadata no other node has; start the node on its newest directory, "+
			"or stop the other nodes and serve this one alone", errs.ErrCorrupt, stale)
	case onlyVoter && !c.acceptsLoss:
		return fmt.Errorf("%w, which all other nodes then need too", errOnlyCopy(stale, "the cluster's metadata"))
	case c.acceptsLoss && !c.predatesCluster && (onlyVoter || time.Since(c.staleSince) > quorumTime):
		return c.resumeEtcd(ctx)
	default:
		return nil
	}
}

// withoutCopies takes all the node's copies away, if that loses nothing.
func (c *cluster) withoutCopies(l *layout.Layout, stale error) (*layout.Layout, error) {
	if tables := l.OnlyCopies(c.self); len(tables) > 0 {
		return nil, errOnlyCopy(stale, "rows of "+strings.Join(tables, ", "))
	}
	if l.OnlyHoldsOpenLog(c.self) {
		return nil, errOnlyCopy(stale, "the last commits")
	}
	return l.WithoutCopiesOn(c.self, func(_ *layout.Table, _ *layout.Partition, other layout.NodeID) bool { return l.IsUp(other) }), l.CheckCopiesElsewhere(c.self)
}

// withoutSpareCopies takes away the node's copies that a sound node has too, and those that its directory lacks altogether.
func (c *cluster) withoutSpareCopies(l *layout.Layout) (*layout.Layout, error) {
	for _, id := range l.Up() {
		if _, answered := c.sound[id]; !answered && id != c.self && time.Since(c.staleSince) < answerTime {
			return nil, fmt.Errorf("%w from node %d, which may have newer copies", errs.ErrUnreachable, id)
		}
	}
	return l.WithoutCopiesOn(c.self, func(t *layout.Table, p *layout.Partition, other layout.NodeID) bool {
		return c.sound[other] || !c.store.Has(t.ID, p.Range)
	}), nil
}

// resetFiles makes the directory fit the layout again.
func (c *cluster) resetFiles(ctx context.Context) error {
	if err := c.store.FillMissing(ctx); err != nil {
		return err
	}
	if c.predatesCluster {
		own := layout.NewKeeper(c.store.Catalog(), func(*layout.Layout) {})
		if _, err := own.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.AsCluster(), nil }); err != nil {
			return err
		}
	}
	if c.seat == nil || c.resumed {
		return nil
	}
	return c.seat.Discard()
}
