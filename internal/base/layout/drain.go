package layout

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// Stage is how far a node is on its way out of the cluster. The numbers are stored: only append.
type Stage uint8

const (
	// Working is every node that is not being drained.
	Working Stage = iota
	// Draining gives up its copies, buckets, clients, seat and the lead, and takes no new ones.
	Draining
	// Retiring has none of those left. It holds no new logs, and leaves as soon as no other node writes to it.
	Retiring
	// Drained has left, and nobody needs its logs. Started again, it is a working node as before.
	Drained
)

// Working returns the nodes that are up and not being drained.
func (h *Head) Working() []NodeID { return h.upBefore(Draining) }

func (h *Head) upBefore(stage Stage) (ids []NodeID) {
	for _, n := range h.Nodes {
		if !n.Down && n.Stage < stage {
			ids = append(ids, n.ID)
		}
	}
	return ids
}

// Drained returns the nodes that have left.
func (h *Head) Drained() (ids []NodeID) {
	for _, n := range h.Nodes {
		if n.Stage == Drained {
			ids = append(ids, n.ID)
		}
	}
	return ids
}

// takers returns the nodes to give work to. If only those that are being drained are up, they have to do.
func (h *Head) takers() []NodeID {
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

// Size counts the members, up or down, that have not begun to retire, nor lost their address to another.
func (h *Head) Size() (count int) {
	for _, n := range h.Nodes {
		if n.Stage < Retiring && n.Address != "" {
			count++
		}
	}
	return count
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

// Member is At that also takes a node's number, since a wiped node has lost its address to its successor.
func (h *Head) Member(name string) (Node, error) {
	if id, err := strconv.ParseUint(name, 10, 32); err == nil && h.Node(NodeID(id)).Store != "" {
		return h.Node(NodeID(id)), nil
	}
	return h.At(name)
}

// Holds reports whether a node has a copy of a partition or is getting one, or checks conflicts.
func (l *Layout) Holds(id NodeID) bool {
	for _, t := range l.tables {
		if slices.ContainsFunc(t.Partitions, func(p Partition) bool { return p.HeldBy(id) || p.Destination == id }) {
			return true
		}
	}
	return slices.Contains(l.checkers, id)
}

// LogsForOthers reports whether a node holds a log that another may still write to.
func (h *Head) LogsForOthers(id NodeID) bool {
	return slices.ContainsFunc(h.Logs, func(g Log) bool { return !g.Closed && g.Writer != id && slices.Contains(g.Replicas, id) })
}

// Stranded reports whether no node that is up, and stays, has a log.
func (h *Head) Stranded(g Log) bool {
	return !slices.ContainsFunc(g.Replicas, func(id NodeID) bool { return h.IsUp(id) && h.Node(id).Stage == Working })
}

// Draining begins to empty a node, unless that would lose the last copy of something.
func (l *Layout) Draining(id NodeID) (*Layout, error) {
	n := l.Node(id)
	if n.Stage != Working {
		return l, nil
	}
	others := slices.DeleteFunc(l.Working(), func(other NodeID) bool { return other == id })
	down := slices.DeleteFunc(slices.Clone(l.Nodes), func(n Node) bool { return !n.Down || n.Stage != Working || n.Address == "" })
	if len(others) == 1 && !n.Down && len(down) > 1 {
		// Such a cluster would open no log.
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

// WithStage takes a node from one stage to another, if it is at the first.
func (l *Layout) WithStage(id NodeID, from, to Stage) *Layout {
	if l.Node(id).Stage != from || to == Retiring && l.Holds(id) {
		return l
	}
	return l.amend(func(d draft) {
		d.Nodes[id-1].Stage = to
		d.regroup()
	})
}
