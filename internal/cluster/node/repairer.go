package node

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/store"
)

const (
	// repairPause is how soon damage is seen to.
	repairPause = 100 * time.Millisecond
	// repairTime bounds the wait of a split, a merge or a move for a damaged copy to be replaced.
	repairTime = 15 * time.Second
)

// Repairs counts the blocks that are damaged now, all that were ever found to be, and the copies that were dropped for them.
type Repairs struct{ Damaged, Found, Dropped int64 }

// repairer drops this node's copy of a partition that has a damaged block, once another node has verified its own
// copy. The partition is then short of a copy, which the leader has rebuilt as it does after the loss of a node.
type repairer struct {
	*env
	damaged, found, dropped atomic.Int64
}

// Repairs returns the counts since the node started.
func (r *repairer) Repairs() Repairs {
	return Repairs{r.damaged.Load(), r.found.Load(), r.dropped.Load()}
}

func (r *repairer) run(ctx context.Context) {
	var known map[string]bool
	for pause := repairPause; wait.Sleep(ctx, pause) == nil; {
		causes := map[string]bool{}
		start, stuck := time.Now(), false
		// tried keeps a partition with many damaged blocks from being verified for each.
		tried := map[layout.PartitionID]error{}
		for _, d := range r.config.Store.Damaged(ctx) {
			fresh := !known[d.Cause.Error()] && !causes[d.Cause.Error()]
			if causes[d.Cause.Error()] = true; fresh {
				r.found.Add(1)
				r.config.Logger.Error("a block is damaged", "cause", d.Cause)
			}
			err := r.repair(ctx, d, tried)
			if err == nil || errors.Is(err, errs.ErrRedirect) {
				continue
			}
			if stuck = true; fresh && ctx.Err() == nil {
				r.config.Logger.Error("a damaged block can't be replaced yet", "cause", d.Cause, "why", err)
			}
		}
		if known, pause = causes, repairPause; stuck {
			pause = pauseAfterFailedRepair(time.Since(start))
		}
		r.damaged.Store(int64(len(known)))
	}
}

// pauseAfterFailedRepair keeps the search for a good copy to 2% of the time. A round
// may be long only because it waited for a node, so the pause is capped: new damage must not wait for minutes.
func pauseAfterFailedRepair(round time.Duration) time.Duration {
	return min(max(50*round, time.Second), 10*time.Second)
}

// repair drops the node's copies of the partitions that have some damaged keys.
func (r *repairer) repair(ctx context.Context, d store.Damage, tried map[layout.PartitionID]error) (failures error) {
	l := r.config.Layouts.Current()
	t := l.Table(d.Table)
	if t == nil {
		return nil
	}
	for _, p := range t.Overlapping(d.Keys) {
		if _, done := tried[p.ID]; !done && p.HeldBy(r.config.ID) {
			tried[p.ID] = r.dropCopy(ctx, l, t, p)
		}
		failures = errors.Join(failures, tried[p.ID])
	}
	return failures
}

var errOnlyCopy = errors.New("no node that is up has another copy")

func (r *repairer) dropCopy(ctx context.Context, l *layout.Layout, t *layout.Table, p layout.Partition) error {
	err := errOnlyCopy
	for _, other := range l.OnlyUp(p.Copies()) {
		if other == r.config.ID {
			continue
		}
		if err = r.peer(other).Verify(ctx, l.Revision, t.ID, p.Range); err != nil {
			err = fmt.Errorf("the copy on node %d: %w", other, err)
			continue
		}
		_, err = r.config.Layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
			if next := l.WithoutCopy(p.ID, r.config.ID, other, p.Range); next != l {
				return next, nil
			}
			return nil, layout.ErrStale
		})
		if err == nil {
			r.dropped.Add(1)
			r.config.Logger.Warn("a damaged copy has been given up, and is rebuilt from a good one", "table", l.Title(t), "partition", p.ID, "good", other)
			r.Announce(ctx)
		}
		break
	}
	return err
}
