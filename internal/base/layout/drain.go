package layout

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// Stage is how far the drain of a node has come. The numbers are stored: only append.
type Stage uint8

const (
	// Working is the stage of a node that is not being drained.
	Working Stage = iota
	// Draining nodes give up their copies, buckets, clients, etcd membership and leadership, and take no new ones.
	Draining
	// Retiring nodes have none of those left. They replicate no new logs, and leave once no other node writes to them.
	Retiring
	// Drained nodes have left, and their logs are not needed. A drained node that is started again becomes a working one.
	Drained
)

// Working returns the nodes that are up and not being drained.
func (h *Head) Working() []NodeID { return h.upBefore(Draining) }

func (h *Head) upBefore(stage Stage) []NodeID {
	return h.nodesWhere(func(n Node) bool { return !n.Down && n.Stage < stage })
}

func (h *Head) nodesWhere(test func(Node) bool) (ids []NodeID) {
	for _, n := range h.Nodes {
		if test(n) {
			ids = append(ids, n.ID)
		}
	}
	return ids
}

// Drained returns the nodes that have left the cluster.
func (h *Head) Drained() []NodeID {
	return h.nodesWhere(func(n Node) bool { return n.Stage == Drained })
}

// assignable returns the nodes that may be given work: the working ones, or if there are none, all that are up.
func (h *Head) assignable() []NodeID {
	if working := h.Working(); len(working) > 0 {
		return working
	}
	return h.Up()
}

func (h *Head) checkWorking(id NodeID) error {
	if n := h.Node(id); n.Stage != Working {
		return errs.Unsupported("node %d at %s is drained, or being drained, and takes no partitions", id, n.Address)
	}
	return h.CheckUp(id)
}

// Size counts the members, up or down, that have neither begun to retire nor lost their address to another node.
func (h *Head) Size() int {
	return len(h.nodesWhere(func(n Node) bool { return n.Stage < Retiring && n.Address != "" }))
}

// At returns the member that has an address.
func (h *Head) At(address string) (Node, error) {
	var known []string
	for _, n := range h.Nodes {
		if n.Address == address && address != "" {
			return n, nil
		}
		if n.Address != "" && n.Stage != Drained {
			known = append(known, n.Address)
		}
	}
	return Node{}, fmt.Errorf("node %q: %w; the cluster has %s", address, errs.ErrNotFound, strings.Join(known, ", "))
}

// Member is like At, but also accepts a node's number, since a wiped node loses its address to its replacement.
func (h *Head) Member(name string) (Node, error) {
	if id, err := strconv.ParseUint(name, 10, 32); err == nil && h.Node(NodeID(id)).Store != "" {
		return h.Node(NodeID(id)), nil
	}
	return h.At(name)
}

// Holds reports whether a node has or is receiving a copy of a partition, or checks conflicts.
func (l *Layout) Holds(id NodeID) bool {
	for _, t := range l.tables {
		if slices.ContainsFunc(t.Partitions, func(p Partition) bool { return p.HeldBy(id) || p.Destination == id }) {
			return true
		}
	}
	return slices.Contains(l.checkers, id)
}

// LogsForOthers reports whether a node replicates a log that another node may still write to.
func (h *Head) LogsForOthers(id NodeID) bool {
	return slices.ContainsFunc(h.Logs, func(g Log) bool { return !g.Closed && g.Writer != id && slices.Contains(g.Replicas, id) })
}

// Stranded reports whether none of a log's replicas is on a working node that is up.
func (h *Head) Stranded(g Log) bool {
	return !slices.ContainsFunc(g.Replicas, func(id NodeID) bool { return h.IsUp(id) && h.Node(id).Stage == Working })
}

// Draining starts to drain a node. It refuses if the other nodes could not take over the node's work and data.
func (l *Layout) Draining(id NodeID) (*Layout, error) {
	n := l.Node(id)
	if n.Stage != Working {
		return l, nil
	}
	others := slices.DeleteFunc(l.Working(), func(other NodeID) bool { return other == id })
	down := l.nodesWhere(func(n Node) bool { return n.Down && n.Stage == Working && n.Address != "" })
	if len(others) == 1 && !n.Down && len(down) > 1 {
		// One node alone in a cluster of more than two would open no log; see assignLogs.
		return nil, errs.Unsupported("node %d at %s can't be drained while %d others are down; drain those first", id, n.Address, len(down))
	}
	if len(others) == 0 {
		return nil, errs.Unsupported("node %d at %s can't be drained, since no other is up to take its work; join one first", id, n.Address)
	}
	for _, t := range l.Tables() {
		for _, p := range t.Partitions {
			if err := l.CheckOnline(t, p.Owner); err != nil && p.HeldBy(id) {
				return nil, err
			}
		}
	}
	return l.WithStage(id, Working, Draining), nil
}

// WithStage advances a node from one stage to another. It changes nothing unless the node is at the first stage.
func (l *Layout) WithStage(id NodeID, from, to Stage) *Layout {
	if l.Node(id).Stage != from || to == Retiring && l.Holds(id) {
		return l
	}
	return l.amend(func(d draft) {
		d.Nodes[id-1].Stage = to
		d.reassign()
	})
}
