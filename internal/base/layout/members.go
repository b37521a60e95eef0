package layout

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

type (
	// Term counts the elections of a leader.
	Term uint64
	// Incarnation distinguishes the runs of a node's process. It rises with each start.
	Incarnation uint32
	// Epoch identifies a node's registration with the leader, by the revision that recorded it. A standalone node has the epoch zero.
	Epoch Revision
)

// Node is a member of the cluster.
type Node struct {
	ID NodeID `cbor:"1,keyasint"`
	// Store is the random name of the node's directory.
	Store   string `cbor:"2,keyasint"`
	Address string `cbor:"3,keyasint"`
	// Down says that the node's lease has ended, or that it has not had one yet. The cluster continues without it.
	Down bool `cbor:"4,keyasint,omitempty"`
	// JoinRevision is the revision since which the node has been up in one incarnation. It must replay earlier commits from the logs.
	JoinRevision Revision    `cbor:"5,keyasint,omitempty"`
	Incarnation  Incarnation `cbor:"6,keyasint,omitempty"`
	// Epoch is the registration of the node's manager, or zero if it has none.
	Epoch Epoch `cbor:"7,keyasint,omitempty"`
	Stage Stage `cbor:"8,keyasint,omitempty"`
}

// Node returns the member with an id. An unknown node counts as down.
func (h *Head) Node(id NodeID) Node {
	if i := int(id) - 1; i >= 0 && i < len(h.Nodes) {
		return h.Nodes[i]
	}
	return Node{ID: id, Down: true}
}

// NodeOf returns the node that has this store.
func (h *Head) NodeOf(store string) (Node, bool) {
	if i := slices.IndexFunc(h.Nodes, func(n Node) bool { return n.Store == store }); i >= 0 {
		return h.Nodes[i], true
	}
	return Node{}, false
}

// Address returns where a node listens. It is empty for an embedded store.
func (h *Head) Address(id NodeID) string { return h.Node(id).Address }

// IsUp reports whether a node is a member that is not down.
func (h *Head) IsUp(id NodeID) bool {
	return id > 0 && int(id) <= len(h.Nodes) && !h.Nodes[id-1].Down
}

// CheckUp returns an errs.ErrUnavailable unless a node is up.
func (h *Head) CheckUp(id NodeID) error {
	if h.IsUp(id) {
		return nil
	}
	return DownError{h.Node(id)}
}

// DownError is the errs.ErrUnavailable of a node that is down.
type DownError struct{ Node }

func (e DownError) Error() string {
	if e.Address == "" {
		return fmt.Sprintf("%v: node %d is down, and another has taken its address", errs.ErrUnavailable, e.ID)
	}
	return fmt.Sprintf("%v: node %d at %s is down", errs.ErrUnavailable, e.ID, e.Address)
}

func (DownError) Unwrap() error { return errs.ErrUnavailable }

// Up returns the nodes that are up.
func (h *Head) Up() []NodeID { return h.upBefore(math.MaxUint8) }

// OnlyUp returns a copy of nodes without those that are down.
func (h *Head) OnlyUp(nodes []NodeID) []NodeID {
	return slices.DeleteFunc(slices.Clone(nodes), func(id NodeID) bool { return !h.IsUp(id) })
}

// CurrentLeader returns the leader as of this revision.
func (h *Head) CurrentLeader() NodeID { return cmp.Or(h.Leader, FirstNode) }

// Trusts reports whether a node has been up in this incarnation since a revision, and so has missed nothing that was sent under it.
func (h *Head) Trusts(id NodeID, incarnation Incarnation, since Revision) bool {
	n := h.Node(id)
	return !h.Clustered || !n.Down && n.Incarnation == incarnation && n.JoinRevision <= since
}

// fill appends candidates to chosen, the least loaded first, until it has count nodes or none is left. It may change candidates.
func fill(chosen, candidates []NodeID, count int, load map[NodeID]int) []NodeID {
	candidates = slices.DeleteFunc(candidates, func(id NodeID) bool { return slices.Contains(chosen, id) })
	// Ties go to the ids that follow the first chosen node, so that different nodes make different choices.
	slices.SortFunc(candidates, func(a, b NodeID) int {
		return cmp.Or(cmp.Compare(load[a], load[b]), cmp.Compare(a-chosen[0], b-chosen[0]))
	})
	return append(chosen, candidates[:min(max(count-len(chosen), 0), len(candidates))]...)
}

// WithNode adds the node that has this store, or changes its address. A node that joins is down until it registers.
func (l *Layout) WithNode(store, address string) *Layout {
	known, found := l.NodeOf(store)
	if found && known.Address == address {
		return l
	}
	return l.amend(func(d draft) {
		if !found {
			d.Nodes = append(d.Nodes, Node{ID: NodeID(len(d.Nodes) + 1), Store: store, Down: len(d.Nodes) > 0})
		}
		if len(d.Nodes) > 1 {
			d.cluster()
		}
		for i := range d.Nodes {
			// Two nodes cannot listen at one address, so any other node has lost it.
			if n := &d.Nodes[i]; n.Store == store {
				n.Address = address
			} else if n.Address == address {
				n.Address = ""
			}
		}
	})
}

// AsCluster marks the layout as that of a cluster, as the joining of a second node does.
func (l *Layout) AsCluster() *Layout {
	if l.Clustered {
		return l
	}
	return l.amend(draft.cluster)
}

func (d draft) cluster() {
	if !d.Clustered {
		d.Clustered, d.Logs = true, []Log{standaloneLog}
	}
}

// InTerm records a new leader, and ends the epoch of every manager.
func (l *Layout) InTerm(term Term, leader NodeID) *Layout {
	return l.amend(func(d draft) {
		d.Term, d.Leader = term, leader
		for i := range d.Nodes {
			d.Nodes[i].Epoch = 0
		}
	})
}

// Registered gives a node's manager a new epoch and a new log. A node that was down or has restarted joins anew, and floor must then be
// above every timestamp given out so far.
func (l *Layout) Registered(id NodeID, incarnation Incarnation, wasStandalone bool, floor mvcc.Timestamp) *Layout {
	return l.amend(func(d draft) {
		n := &d.Nodes[id-1]
		// A first node that has just become a cluster has missed nothing, although no incarnation is recorded for it.
		if n.Down || n.Incarnation != incarnation && (n.Incarnation != 0 || !wasStandalone) {
			d.loseMemoryOf(id, floor)
			n.Down, n.JoinRevision = false, d.Revision
		}
		if n.Incarnation != incarnation && n.Stage >= Retiring {
			n.Stage = Working
		}
		n.Incarnation, n.Epoch = incarnation, Epoch(d.Revision)
		d.reassign()
	})
}

// Evicted declares nodes down, and gives their work to others. floor must be above every timestamp given out so far.
func (l *Layout) Evicted(ids []NodeID, floor mvcc.Timestamp) *Layout {
	if ids = l.OnlyUp(ids); len(ids) == 0 {
		return l
	}
	return l.amend(func(d draft) {
		for _, id := range ids {
			d.Nodes[id-1].Down, d.Nodes[id-1].Epoch = true, 0
		}
		for _, id := range ids {
			d.loseMemoryOf(id, floor)
		}
		d.reassign()
	})
}

// loseMemoryOf accounts for the loss of a node's memory: it cancels the node's moves, and restarts conflict checking at floor.
func (d draft) loseMemoryOf(id NodeID, floor mvcc.Timestamp) {
	d.eachPartition(func(_ *Table, p *Partition) bool {
		involved := p.Destination == id || p.Destination != 0 && p.Owner == id
		if involved {
			p.Destination = 0
		}
		return involved
	})
	// The last node to go down has kept its buckets, and could not check them while they move.
	if slices.ContainsFunc(d.Buckets.checkers(), func(checker NodeID) bool { return checker == id || !d.IsUp(checker) }) {
		d.Buckets = Buckets{Owners: d.Buckets.Owners, Since: d.Revision, Floor: floor, Lost: d.Revision}
	}
}

// reassign gives the partitions, the logs and the buckets to nodes that are up.
func (d draft) reassign() {
	d.eachPartition(func(_ *Table, p *Partition) bool {
		i := slices.IndexFunc(p.Replicas, d.IsUp)
		if i < 0 || d.IsUp(p.Owner) {
			return false
		}
		p.promote(p.Replicas[i])
		return true
	})
	d.assignLogs()
	// If this revision has restarted conflict checking, the buckets can change owners without a handover.
	if up := d.assignable(); d.Buckets.Since == d.Revision && len(up) > 0 {
		d.Buckets.Owners = spread(d.Buckets.owners(), up)
	}
	d.Buckets, _ = d.rebalancedBuckets(d.Revision)
}
