package kivi

import "context"

// NodesReport is the state of a cluster, as the node that was asked knows it.
type NodesReport struct {
	Nodes []Node
	// Replicas is the number of nodes that should keep each partition.
	Replicas int
	// Short counts the partitions that have fewer copies on nodes that are up, and Offline those that have none.
	Short, Offline int
}

// Node is a member of a cluster.
type Node struct {
	ID int
	// Address is empty in an embedded DB.
	Address string
	// State is "up", "recovering", "silent", "down", "draining" or "drained". A later release may have more.
	State string
	// Leader says that it orders the commits, and Voter that it has a seat in the embedded etcd.
	Leader, Voter bool
	// Partitions counts those that it owns, and Replicas its copies of others.
	Partitions, Replicas int
	// Clients counts those that are connected to it.
	Clients int
	// Load is the point reads, writes and scanned leaves a second in its partitions, and CPU the cores that its process uses. Both look back a few seconds.
	Load, CPU float64
}

// Nodes describes the members of the cluster. It takes no snapshot, so it answers while transactions wait.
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
