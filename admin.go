package kivi

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
)

// NodesReport is the state of a cluster, as the node that was asked knows it.
type NodesReport struct {
	Nodes []Node
	// Replicas is the number of nodes that should keep each partition.
	Replicas int
	// Short counts the partitions with fewer than Replicas copies on nodes that are up. Offline counts the partitions with no such copy.
	Short, Offline int
}

// Node is a member of a cluster.
type Node struct {
	ID int
	// Address is empty in an embedded DB.
	Address string
	// State is "up", "recovering", "silent", "down", "draining" or "drained". A later release may have more.
	State string
	// Leader is set on the node that orders the commits, and Voter on a voting member of the embedded etcd.
	Leader, Voter bool
	// Partitions counts the partitions that the node owns, and Replicas its copies of partitions that other nodes own.
	Partitions, Replicas int
	// Clients counts the clients that are connected to the node.
	Clients int
	// Load is the number of point reads, writes and scanned leaves per second in the node's partitions. CPU is the
	// number of cores that its process uses. Both are averages over the last few seconds.
	Load, CPU float64
}

// Nodes describes the members of the cluster. It needs no snapshot, so it answers even while transactions have to wait.
func (db *DB) Nodes(ctx context.Context) (NodesReport, error) {
	if err := db.check(ctx); err != nil {
		return NodesReport{}, err
	}
	health, err := db.backend().Health(ctx)
	if err != nil {
		return NodesReport{}, err
	}
	report := NodesReport{Replicas: health.Replicas, Short: health.Short, Offline: health.Offline}
	for _, n := range health.Nodes {
		report.Nodes = append(report.Nodes, Node{
			ID: int(n.ID), Address: n.Address, State: string(n.State), Leader: n.Leader, Voter: n.Voter, Partitions: n.Partitions, Replicas: n.Replicas,
			Clients: n.Usage.Clients, Load: n.Usage.Work, CPU: n.Usage.CPU,
		})
	}
	return report, nil
}

// BalancerReport is the state of a cluster's balancer.
type BalancerReport struct {
	Paused bool
	// Plan is what the balancer is doing now, or would do if it were not paused.
	Plan []BalancerAction
	// Recent has the latest actions of the present leader's balancer, oldest first.
	Recent []BalancerAction
}

// BalancerAction describes an action of the balancer for people to read. Its wording may change between releases.
type BalancerAction struct {
	Time      time.Time
	What, Why string
	// Failure is the error of an action that has failed, and is otherwise empty.
	Failure string
}

// Balancer describes the balancer. An embedded DB has none.
func (db *DB) Balancer(ctx context.Context) (BalancerReport, error) {
	if err := db.check(ctx); err != nil {
		return BalancerReport{}, err
	}
	state, err := db.backend().Balancing(ctx)
	return BalancerReport{state.Paused, actionsOf(state.Plan), actionsOf(state.Recent)}, err
}

func actionsOf(taken []backend.BalancerAction) (actions []BalancerAction) {
	for _, d := range taken {
		actions = append(actions, BalancerAction{time.Unix(0, int64(d.At)), d.What, d.Why, d.Failure})
	}
	return actions
}

// PauseBalancer pauses or resumes the balancer. While it is paused, it plans but does not act. The setting survives restarts.
// An action that is under way goes on, and so do drains, repairs and the splits of large partitions.
func (db *DB) PauseBalancer(ctx context.Context, paused bool) error {
	if err := db.check(ctx); err != nil {
		return err
	}
	return db.backend().PauseBalancer(ctx, paused)
}

// Drain moves all the work of a node to the other nodes, while transactions go on, and returns when the node can be switched off. node is its
// address or its ID, and it may be down for good. Cancelling ctx cancels the drain, unless the node is already empty.
func (db *DB) Drain(ctx context.Context, node string) error {
	if err := db.check(ctx); err != nil {
		return err
	}
	err := db.backend().Drain(ctx, node)
	if err != nil && ctx.Err() != nil {
		const undrainTimeout = 5 * time.Second
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), undrainTimeout)
		defer cancel()
		// If this fails the drain goes on, as Nodes shows.
		_ = db.backend().Undrain(ctx, node)
	}
	return err
}

// CheckReport counts what [DB.Check] has read. Rows that are still in a write cache are checked in the log.
type CheckReport struct {
	Partitions, Leaves int64
	// Bytes is the stored size of the trees.
	Bytes int64
}

// Check reads every node's trees, log and catalog from the disk, while transactions go on, and verifies each checksum and each invariant of the
// trees. It also compares the copies of each partition. If it finds damage, it returns an [ErrCorrupt] that lists the files and offsets.
func (db *DB) Check(ctx context.Context) (CheckReport, error) {
	if err := db.check(ctx); err != nil {
		return CheckReport{}, err
	}
	checked, err := db.backend().Check(ctx)
	return CheckReport(checked), err
}
