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

// A node that accepts the loss of data waits quorumTime for the other voters before it uses its own stale etcd. It waits
// answerTime for the nodes that are listed as up before it lets its own copies replace theirs.
const (
	quorumTime = 10 * time.Second
	answerTime = 30 * time.Second
)

// discard makes the cluster expect nothing more of a stale directory. It gives up only data that other nodes can restore, unless
// the operator accepts the loss. It returns an errs.ErrUnreachable while it has to wait for other nodes.
func (v *verifier) discard(ctx context.Context, stale error) error {
	if v.staleSince.CompareAndSwap(nil, new(time.Now())) {
		v.logger.Error("the directory is stale, so the node serves nothing until it has given up its copies", "cause", stale)
	}
	if err := v.findMetadata(ctx, stale); err != nil {
		return err
	}
	giveUp := func(l *layout.Layout) (*layout.Layout, error) { return v.withoutCopies(l, stale) }
	if v.acceptsLoss {
		giveUp = v.withoutSpareCopies
	}
	if _, err := v.layouts.Change(ctx, giveUp); err != nil {
		return err
	}
	// The cluster releases logs only after the stale copies have left the layout.
	_, err := v.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		if err := l.CheckLogsElsewhere(v.self); err != nil && !v.acceptsLoss {
			return nil, fmt.Errorf("%w; if that lasts, only --accept-data-loss ends it", err)
		}
		return l.Reset(v.self), nil
	})
	if err == nil {
		err = v.resetFiles(ctx)
	}
	if err != nil {
		return err
	}
	if kept := v.layouts.Current().OnlyCopies(v.self); len(kept) > 0 {
		v.logger.Warn("stale copies are now the only ones, and the commits that they lack are lost", "tables", kept)
	} else {
		v.logger.Warn("the node has given up the copies of its stale directory, and gets new ones")
	}
	return nil
}

func errOnlyCopy(stale error, of string) error {
	return fmt.Errorf("%w: %w. It has the only copy of %.200s; start the node on its newest directory, or once with --accept-data-loss", errs.ErrCorrupt, stale, of)
}

// findMetadata starts the node's stale etcd if the cluster has no quorum without it, and the operator accepts that.
func (v *verifier) findMetadata(ctx context.Context, stale error) error {
	onlyVoter := v.metadata.member != nil && slices.Equal(v.catalog.Identity().Voters, []layout.NodeID{v.self})
	switch {
	case onlyVoter && v.predatesCluster:
		return fmt.Errorf("%w: %w. It is from before there was a cluster, whose metadata no other node has; start the node on its newest directory, "+
			"or stop the other nodes and serve this one alone", errs.ErrCorrupt, stale)
	case onlyVoter && !v.acceptsLoss:
		return fmt.Errorf("%w, which all other nodes then need too", errOnlyCopy(stale, "the cluster's metadata"))
	case v.acceptsLoss && !v.predatesCluster && (onlyVoter || time.Since(*v.staleSince.Load()) > quorumTime):
		return v.metadata.resume(ctx)
	default:
		return nil
	}
}

// withoutCopies takes all the node's copies away, if that loses nothing.
func (v *verifier) withoutCopies(l *layout.Layout, stale error) (*layout.Layout, error) {
	if tables := l.OnlyCopies(v.self); len(tables) > 0 {
		return nil, errOnlyCopy(stale, "rows of "+strings.Join(tables, ", "))
	}
	if l.OnlyHoldsOpenLog(v.self) {
		return nil, errOnlyCopy(stale, "the last commits")
	}
	return l.WithoutCopiesOn(v.self, func(_ *layout.Table, _ *layout.Partition, other layout.NodeID) bool { return l.IsUp(other) }), l.CheckCopiesElsewhere(v.self)
}

// withoutSpareCopies takes away the node's copies that an up-to-date node has too, and the copies that its directory lacks altogether.
func (v *verifier) withoutSpareCopies(l *layout.Layout) (*layout.Layout, error) {
	for _, id := range l.Up() {
		if _, answered := v.upToDate[id]; !answered && id != v.self && time.Since(*v.staleSince.Load()) < answerTime {
			return nil, fmt.Errorf("%w from node %d, which may have newer copies", errs.ErrUnreachable, id)
		}
	}
	return l.WithoutCopiesOn(v.self, func(t *layout.Table, p *layout.Partition, other layout.NodeID) bool {
		return v.upToDate[other] || !v.store.Has(t.ID, p.Range)
	}), nil
}

// resetFiles makes the directory fit the layout again.
func (v *verifier) resetFiles(ctx context.Context) error {
	if err := v.store.FillMissing(ctx); err != nil {
		return err
	}
	if v.predatesCluster {
		own := layout.NewKeeper(v.catalog, func(*layout.Layout) {})
		if _, err := own.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.AsCluster(), nil }); err != nil {
			return err
		}
	}
	if v.metadata.member == nil || v.metadata.resumed {
		return nil
	}
	return v.metadata.member.Discard()
}
