package node

import (
	"cmp"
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

// A node gives up a damaged copy once another node has verified its own. The partition
// is then short of a copy, which the leader has rebuilt as it does after the loss of a node.

const (
	// repairPause is how soon damage is seen to. While no good copy is found, the tries take one part in retryShare of the time.
	repairPause = 100 * time.Millisecond
	retryShare  = 50
	// repairTime bounds the wait of a split, a merge or a move for a damaged copy to be replaced.
	repairTime = 15 * time.Second
)

// Repairs counts damaged blocks: those that there are, and all that were found. Dropped counts the copies that were given up for them.
type Repairs struct{ Damaged, Found, Dropped int64 }

type repairer struct {
	damaged, found, dropped atomic.Int64
}

// Repairs returns the counts since the node started.
func (n *Node) Repairs() Repairs {
	return Repairs{n.repairer.damaged.Load(), n.repairer.found.Load(), n.repairer.dropped.Load()}
}

func (n *Node) keepRepairing(ctx context.Context) {
	var known map[string]bool
	for pause := repairPause; wait.Sleep(ctx, pause) == nil; {
		causes := map[string]bool{}
		start, stuck := time.Now(), false
		// tried keeps a partition with many damaged blocks from being verified for each.
		tried := map[layout.PartitionID]error{}
		for _, d := range n.config.Store.Damaged(ctx) {
			fresh := !known[d.Cause.Error()] && !causes[d.Cause.Error()]
			if causes[d.Cause.Error()] = true; fresh {
				n.repairer.found.Add(1)
				n.config.Logger.Error("a block is damaged", "cause", d.Cause)
			}
			err := n.repair(ctx, d, tried)
			if err == nil || errors.Is(err, errs.ErrRedirect) {
				continue
			}
			if stuck = true; fresh && ctx.Err() == nil {
				n.config.Logger.Error("a damaged block can't be replaced yet", "cause", d.Cause, "why", err)
			}
		}
		if known, pause = causes, repairPause; stuck {
			pause = max(time.Second, retryShare*time.Since(start))
		}
		n.repairer.damaged.Store(int64(len(known)))
	}
}

// repair gives up the node's copies of the partitions that have some damaged keys.
func (n *Node) repair(ctx context.Context, d store.Damage, tried map[layout.PartitionID]error) (failures error) {
	l := n.config.Layouts.Current()
	t := l.Table(d.Table)
	if t == nil {
		return nil
	}
	for _, p := range t.Overlapping(d.Keys) {
		if _, done := tried[p.ID]; !done && p.HeldBy(n.config.ID) {
			tried[p.ID] = n.dropCopy(ctx, l, t, p)
		}
		failures = errors.Join(failures, tried[p.ID])
	}
	return failures
}

var errOnlyCopy = errors.New("no node that is up has another copy")

func (n *Node) dropCopy(ctx context.Context, l *layout.Layout, t *layout.Table, p layout.Partition) error {
	err := errOnlyCopy
	for _, other := range l.OnlyUp(p.Copies()) {
		if other == n.config.ID {
			continue
		}
		if err = n.peer(other).Verify(ctx, l.Revision, t.ID, p.Range); err != nil {
			err = fmt.Errorf("the copy on node %d: %w", other, err)
			continue
		}
		_, err = n.config.Layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
			if next := l.WithoutCopy(p.ID, n.config.ID, other, p.Range); next != l {
				return next, nil
			}
			return nil, layout.ErrStale
		})
		if err == nil {
			n.repairer.dropped.Add(1)
			n.config.Logger.Warn("a damaged copy has been given up, and is rebuilt from a good one", "table", l.Title(t), "partition", p.ID, "good", other)
			n.Announce(ctx)
		}
		break
	}
	return err
}

// outlastDamage returns a function that turns a errs.ErrCorrupt into a errs.ErrRedirect, for as long as a repair may take.
func (n *Node) outlastDamage(ctx context.Context) func(error) error {
	var since time.Time
	return func(err error) error {
		if !errors.Is(err, errs.ErrCorrupt) || n.config.Layouts.Current().Copies() == 1 {
			return err
		}
		if since = cmp.Or(since, time.Now()); time.Since(since) > repairTime || wait.Sleep(ctx, repairPause) != nil {
			return err
		}
		return errs.ErrRedirect
	}
}
