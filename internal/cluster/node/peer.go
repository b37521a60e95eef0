package node

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// Peer is a node as other nodes reach it, and as it reaches itself. Calls for partitions that it does not own give errs.ErrRedirect.
type Peer interface {
	store.Client
	// Sizes estimates the partitions of a table that the node owns at a revision.
	Sizes(ctx context.Context, revision layout.Revision, table schema.TableID) (map[layout.PartitionID]store.Size, error)
	Split(ctx context.Context, order layout.Order) error
	Merge(ctx context.Context, order layout.Order) error
	Compact(ctx context.Context, effort store.Effort) error
	Check(ctx context.Context) (backend.Checked, error)
	// Verify tests the checksums of the node's copy of some keys, and Digest sums up its rows. It may be a replica.
	Verify(ctx context.Context, revision layout.Revision, table schema.TableID, keys key.Range) error
	Digest(ctx context.Context, read store.Read, keys key.Range) (store.Digest, error)
	// Sequencer gives errs.ErrFenced unless the node leads. For a remote node, the calls of the result do.
	Sequencer() (sequencer.Service, error)
	Checker() conflict.Checker
	Owned() ownership.Owner
	LogReplica() logger.Replica
	Move(ctx context.Context, order layout.Move) error
	// CatchUp returns once the node's new transactions see at least this view, and it has sent a heartbeat.
	CatchUp(ctx context.Context, view layout.View) error
	// Withdraw keeps the commit of a ticket from being made, unless it has its timestamp already.
	Withdraw(ctx context.Context, ticket mvcc.Ticket) error
	Ping(ctx context.Context) error
	Usage(ctx context.Context) (backend.Usage, error)
	Refer(ctx context.Context, r backend.Referral) error
	// Balancing returns the balancer's state, which only the leader has.
	Balancing(ctx context.Context) (backend.Balancing, error)
}

// localPeer is this node as a Peer. Most calls go straight to the store.
type localPeer struct {
	failover
	node       *Node
	precedence precedence
}

// Local returns this node as its peers see it.
func (n *Node) Local() Peer { return n.local }

// Apply refuses the writes of other nodes while the store can't flush. They try again.
func (l *localPeer) Apply(ctx context.Context, revision layout.Revision, writes mvcc.Writes) error {
	if err := l.Writable(); err != nil {
		return err
	}
	return l.Store.Apply(ctx, revision, writes)
}

// Compact sends a heartbeat first, to learn the newest GC watermark.
func (l *localPeer) Compact(ctx context.Context, effort store.Effort) error {
	l.node.manager.Session.Heartbeat(ctx)
	return l.Store.Compact(ctx, effort)
}

func (l *localPeer) Withdraw(_ context.Context, ticket mvcc.Ticket) error {
	l.node.manager.Tickets.Withdraw(ticket)
	return nil
}

func (l *localPeer) Ping(context.Context) error { return l.node.Failure() }

func (l *localPeer) CatchUp(ctx context.Context, view layout.View) error {
	if _, err := l.node.config.Layouts.Reach(ctx, view.Revision); err != nil || view.Snapshot == 0 {
		return err
	}
	err := l.node.manager.Snapshots.Await(ctx, view.Snapshot)
	l.node.manager.Session.Heartbeat(ctx)
	return err
}

func (l *localPeer) Sequencer() (sequencer.Service, error) {
	if h := l.node.candidate.Sequencer(); h != nil {
		return h, nil
	}
	return nil, errNotLeading
}

func (l *localPeer) Checker() conflict.Checker { return l.node.manager.Conflicts }

func (l *localPeer) Owned() ownership.Owner { return l.node.manager.Owned() }

func (l *localPeer) LogReplica() logger.Replica { return l.node.manager.Log }

func (l *localPeer) Usage(context.Context) (backend.Usage, error) {
	if l.node.config.Cluster == nil {
		return backend.Usage{}, nil
	}
	usage := l.node.config.Cluster.Usage()
	usage.Recovering = l.node.recovering()
	return usage, nil
}

func (l *localPeer) Balancing(context.Context) (backend.Balancing, error) {
	return l.node.balancer.Report(), nil
}

func (l *localPeer) Refer(_ context.Context, r backend.Referral) error {
	if !l.node.config.Layouts.Current().IsUp(r.To) || r.Clients < 0 {
		return fmt.Errorf("node %d can't take %d clients", r.To, r.Clients)
	}
	l.node.config.Cluster.Refer(r)
	return nil
}
