package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// rejoin gets the layout. A node that is alone also replays its log.
func (n *Node) rejoin() (err error) {
	defer errs.Recover(&err)
	if cluster := n.config.Cluster; cluster != nil {
		err := n.insist(n.ctx, func() error {
			if err := cluster.Rejoin(n.ctx); err != nil || n.config.Replicas == 0 {
				return err
			}
			_, err := n.config.Layouts.Change(n.ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.WithReplicas(n.config.Replicas), nil })
			return err
		})
		if err != nil {
			return err
		}
	}
	close(n.rejoined)
	if n.config.Layouts.Current().Clustered {
		return nil
	}
	store := n.config.Store
	wanted := wal.Wanted{Above: store.Flushed()}
	read := func(at wal.Position) (wal.Page, error) { return n.config.Log.Read(at, wanted) }
	if err := wal.Replay(read, func(writes mvcc.Writes) error { return store.Replay(n.ctx, writes) }); err != nil {
		return fmt.Errorf("replaying the log: %w", err)
	}
	n.lone.Store(sequencer.NewStandalone(n.config.Layouts, n.config.Ceilings, n.config.Now))
	store.Recovered(0)
	return nil
}

// keepRecovered replays the logs each time that the node is admitted anew.
func (n *Node) keepRecovered(ctx context.Context) {
	var replayed layout.Revision
	for {
		l, err := n.config.Layouts.Await(ctx, func(l *layout.Layout) bool { return n.admittedIn(l) && l.Node(n.config.ID).JoinRevision != replayed })
		if err != nil {
			return
		}
		replayed = l.Node(n.config.ID).JoinRevision
		if err := n.insist(ctx, func() error { return n.replay(ctx) }); err != nil {
			n.manager.Fail(err)
			return
		}
		n.config.Store.Recovered(replayed)
	}
}

func (n *Node) admittedIn(l *layout.Layout) bool {
	return l.Trusts(n.config.ID, n.manager.Log.Incarnation, l.Revision)
}

// recovering reports whether the node could not yet stand in for another.
func (n *Node) recovering() bool {
	return n.config.Store.Recovering() || n.config.Layouts.Current().HasUnderReplicatedLog(n.config.ID, n.manager.Snapshot())
}

// outlastThinLogs waits until the cluster no longer depends on what was logged on too few nodes while this one was away.
func (n *Node) outlastThinLogs(ctx context.Context) error {
	return n.manager.Route(ctx, 0, func(l *layout.Layout) error {
		if l.HasUnderReplicatedLog(n.config.ID, n.manager.Snapshot()) {
			return errs.ErrRedirect
		}
		return nil
	})
}

// replay adds the commits that the store may have missed. Later ones are sent to it, as it is up.
func (n *Node) replay(ctx context.Context) (err error) {
	defer errs.Recover(&err)
	store := n.config.Store
	mark := store.Flushed()
	if mark == mvcc.Latest {
		// A node without partitions need not wait for anyone.
		return nil
	}
	// Only below a snapshot is it known which records are void.
	if err := n.manager.Barrier(ctx); err != nil {
		return fmt.Errorf("%w: %w", errs.ErrUnreachable, err)
	}
	through := n.manager.Snapshot()
	return n.manager.Logs().Replay(ctx, n.config.Layouts.Current().Logs, mark, through, func(writes mvcc.Writes) error { return store.Replay(ctx, writes) })
}

// insist repeats a call until the other nodes answer.
func (n *Node) insist(ctx context.Context, call func() error) error {
	start := time.Now()
	for backoff, told := new(wait.Backoff), false; ; {
		err := call()
		if ctx.Err() != nil {
			return errClosed
		}
		if !errors.Is(err, errs.ErrUnreachable) {
			return err
		}
		if !told && time.Since(start) > n.config.Lease {
			n.config.Logger.Warn("recovery waits for another node", "cause", err)
			told = true
		}
		_ = backoff.Wait(ctx, err)
	}
}

// Ready waits until a node that is alone has recovered and can commit.
func (n *Node) Ready(ctx context.Context) error { return n.manager.Await(ctx, 1) }

// admissionTimeout covers an election on a busy machine.
const admissionTimeout = 15 * time.Second

// Join waits until the node is up and every other knows it, as far as the others are there. It is no error if they are not.
func (n *Node) Join(caller context.Context) error {
	select {
	case <-n.rejoined:
	case <-n.stopped:
		return n.Failure()
	case <-time.After(announceTimeout):
		return nil
	case <-caller.Done():
		return caller.Err()
	}
	ctx, cancel := context.WithTimeout(caller, admissionTimeout)
	defer cancel()
	go func() {
		select {
		case <-n.stopped:
			cancel()
		case <-ctx.Done():
		}
	}()
	l, err := n.config.Layouts.Await(ctx, n.admittedIn)
	if err == nil && !l.Clustered {
		return n.Ready(caller)
	}
	if err == nil {
		_ = n.briefly(caller, func(ctx context.Context) error {
			return cmp.Or(n.manager.Barrier(ctx), n.manager.AwaitLease(ctx), n.outlastThinLogs(ctx), n.manager.Publish(ctx, n.manager.Snapshot()))
		})
	}
	return cmp.Or(n.Failure(), caller.Err())
}
