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
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// joinTimeout covers an election on a busy machine.
const joinTimeout = 15 * time.Second

// recovery replays the commits that the store lacks: when the node starts, and each time that it joins its cluster again.
type recovery struct {
	*env
	// standalone is the sequencer while the node is in no cluster.
	standalone atomic.Pointer[sequencer.Standalone]
	// rejoined is closed once the node has the layout, and stopped once it has stopped.
	rejoined chan struct{}
	stopped  <-chan struct{}
}

// rejoin gets the layout. A standalone node also replays its log.
func (r *recovery) rejoin() (err error) {
	defer errs.Recover(&err)
	if cluster := r.config.Cluster; cluster != nil {
		err := r.retry(r.ctx, func() error {
			if err := cluster.Rejoin(r.ctx); err != nil || r.config.Replicas == 0 {
				return err
			}
			_, err := r.config.Layouts.Change(r.ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithReplicas(r.config.Replicas), nil })
			return err
		})
		if err != nil {
			return err
		}
	}
	close(r.rejoined)
	if r.config.Layouts.Current().Clustered {
		return nil
	}
	wanted := wal.Wanted{Above: r.config.Store.Flushed()}
	read := func(at wal.Position) (wal.Page, error) { return r.config.Store.Log().Read(at, wanted) }
	if err := wal.Replay(read, func(writes mvcc.Writes) error { return r.config.Store.Replay(r.ctx, writes) }); err != nil {
		return fmt.Errorf("replaying the log: %w", err)
	}
	if r.config.Cluster == nil {
		// No other node will ever read the log.
		r.config.Store.Log().WriteDirectly()
	}
	r.standalone.Store(sequencer.NewStandalone(r.config.Layouts, r.config.Store.Catalog(), r.config.Now))
	return r.config.Store.Recovered(r.ctx, 0, mvcc.Latest)
}

// standaloneCeiling ends the standalone sequencer, and returns a timestamp at or above all that it has given out.
func (r *recovery) standaloneCeiling() mvcc.Timestamp {
	standalone := r.standalone.Load()
	if standalone == nil {
		return r.config.Store.Catalog().Ceiling()
	}
	// The catalog's ceiling is never read again, so it does not matter if it stays too high.
	last, _ := standalone.Close()
	return last
}

// run replays the logs each time that the node gets a new join revision.
func (r *recovery) run(ctx context.Context) {
	var replayed layout.Revision
	for {
		l, err := r.config.Layouts.Await(ctx, func(l *layout.Layout) bool { return r.hasJoined(l) && l.Node(r.config.ID).JoinRevision != replayed })
		if err != nil {
			return
		}
		replayed = l.Node(r.config.ID).JoinRevision
		if err := r.retry(ctx, func() error { return r.replay(ctx, replayed) }); err != nil {
			r.manager.Fail(err)
			return
		}
	}
}

func (r *recovery) hasJoined(l *layout.Layout) bool {
	return l.Trusts(r.config.ID, r.manager.Log.Incarnation, l.Revision)
}

// recovering reports whether the node could not yet stand in for another.
func (r *recovery) recovering() bool {
	return r.config.Store.Recovering() || r.config.Layouts.Current().HasUnderReplicatedLog(r.config.ID, r.manager.Snapshot())
}

// awaitReplicatedLogs waits until the cluster no longer depends on commits that were logged on too few nodes while this one was away.
func (r *recovery) awaitReplicatedLogs(ctx context.Context) error {
	return r.manager.Router.Route(ctx, 0, func(l *layout.Layout) error {
		if l.HasUnderReplicatedLog(r.config.ID, r.manager.Snapshot()) {
			return errs.ErrRedirect
		}
		return nil
	})
}

// replay adds the commits that the store may have missed. Later ones are sent to it directly, since the node is up.
func (r *recovery) replay(ctx context.Context, joined layout.Revision) (err error) {
	defer errs.Recover(&err)
	flushed := r.config.Store.Flushed()
	if flushed == mvcc.Latest {
		// A node without partitions need not wait for anyone.
		return r.config.Store.Recovered(ctx, joined, 0)
	}
	// Only below a snapshot is it known which records are void.
	if err := r.manager.Session.Barrier(ctx); err != nil {
		return fmt.Errorf("%w: %w", errs.ErrUnreachable, err)
	}
	through := r.manager.Snapshot()
	logs := r.config.Layouts.Current().Logs
	apply := func(writes mvcc.Writes) error { return r.config.Store.Replay(ctx, writes) }
	if cluster := r.config.Cluster; cluster != nil && cluster.KeepsStaleCopies() {
		if err := r.manager.Logs().ReplayLocal(ctx, logs, flushed, through, apply); err != nil {
			return fmt.Errorf("replaying the log of the stale directory: %w", err)
		}
	}
	if err := r.manager.Logs().Replay(ctx, logs, flushed, through, apply); err != nil {
		return err
	}
	return r.config.Store.Recovered(ctx, joined, through)
}

// retry repeats a call until the other nodes answer.
func (r *recovery) retry(ctx context.Context, call func() error) error {
	start := time.Now()
	for backoff, told := new(wait.Backoff), false; ; {
		err := call()
		if ctx.Err() != nil {
			return errs.ErrDatabaseClosed
		}
		if !errors.Is(err, errs.ErrUnreachable) {
			return err
		}
		if !told && time.Since(start) > r.config.Lease {
			r.config.Logger.Warn("recovery waits for another node", "cause", err)
			told = true
		}
		_ = backoff.Wait(ctx, err)
	}
}

// Ready waits until a standalone node has recovered and can commit.
func (r *recovery) Ready(ctx context.Context) error { return r.manager.Snapshots.Await(ctx, 1) }

// Join waits until the node is up and all other nodes know it. It is no error if the others are down: Join then returns after a while.
func (r *recovery) Join(caller context.Context) error {
	select {
	case <-r.rejoined:
	case <-r.stopped:
		return r.manager.Failure()
	case <-time.After(briefWait):
		return nil
	case <-caller.Done():
		return caller.Err()
	}
	ctx, cancel := context.WithTimeout(caller, joinTimeout)
	defer cancel()
	go func() {
		select {
		case <-r.stopped:
			cancel()
		case <-ctx.Done():
		}
	}()
	l, err := r.config.Layouts.Await(ctx, r.hasJoined)
	if err == nil && !l.Clustered {
		return r.Ready(caller)
	}
	if err == nil {
		_ = briefly(caller, func(ctx context.Context) error {
			return cmp.Or(r.manager.Session.Barrier(ctx), r.manager.Session.AwaitLease(ctx), r.awaitReplicatedLogs(ctx), r.manager.Session.Publish(ctx, r.manager.Snapshot()))
		})
	}
	return cmp.Or(r.manager.Failure(), caller.Err())
}
