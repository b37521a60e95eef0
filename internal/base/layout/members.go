package layout

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

type (
	// Term counts the elections of a leader.
	Term uint64
	// Incarnation tells the runs of a node apart. It rises with each start.
	Incarnation uint32
	// Epoch names a registration of a manager, and is the revision that made it. A lone node's is zero.
	Epoch Revision
)

// Node is a member of the cluster.
type Node struct {
	ID NodeID `cbor:"1,keyasint"`
	// Store is the random name of the node's directory.
	Store   string `cbor:"2,keyasint"`
	Address string `cbor:"3,keyasint"`
	// Down says that its lease has ended, or that it has had none yet. The cluster goes on without it.
	Down bool `cbor:"4,keyasint,omitempty"`
	// JoinRevision is the revision since which it has been up in one Life. What came before, it must replay.
	JoinRevision Revision    `cbor:"5,keyasint,omitempty"`
	Incarnation  Incarnation `cbor:"6,keyasint,omitempty"`
	// Epoch is that of its manager, or zero if none is registered.
	Epoch Epoch `cbor:"7,keyasint,omitempty"`
	Stage Stage `cbor:"8,keyasint,omitempty"`
}

// Node returns a member. One that is unknown is down.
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

// Address returns where a node listens, which is nowhere for an embedded store.
func (h *Head) Address(id NodeID) string { return h.Node(id).Address }

// IsUp reports whether a node is a member that is not down.
func (h *Head) IsUp(id NodeID) bool {
	return id > 0 && int(id) <= len(h.Nodes) && !h.Nodes[id-1].Down
}

// CheckUp returns a errs.ErrUnavailable unless a node is up.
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

// OnlyUp returns those of some nodes that are up.
func (h *Head) OnlyUp(nodes []NodeID) []NodeID {
	return slices.DeleteFunc(slices.Clone(nodes), func(id NodeID) bool { return !h.IsUp(id) })
}

// CurrentLeader returns the node that has the single roles, as far as this revision knows.
func (h *Head) CurrentLeader() NodeID { return cmp.Or(h.Leader, FirstNode) }

// Trusts reports whether a node in this life has had all that was sent to it under a revision.
func (h *Head) Trusts(id NodeID, incarnation Incarnation, since Revision) bool {
	n := h.Node(id)
	return !h.Clustered || !n.Down && n.Incarnation == incarnation && n.JoinRevision <= since
}

// fill adds nodes from a list that it may change, the least loaded first, until there are count or none is left.
func fill(chosen, from []NodeID, count int, load map[NodeID]int) []NodeID {
	spare := slices.DeleteFunc(from, func(id NodeID) bool { return slices.Contains(chosen, id) })
	// Among equals the next after the first goes first, which spreads the choices of different nodes.
	slices.SortFunc(spare, func(a, b NodeID) int {
		return cmp.Or(cmp.Compare(load[a], load[b]), cmp.Compare(a-chosen[0], b-chosen[0]))
	})
	return append(chosen, spare[:min(max(count-len(chosen), 0), len(spare))]...)
}

// Each method from here on returns the next revision, or l itself if there is nothing to change.

// amend is next with lists in the head that may be changed in place.
func (l *Layout) amend(change func(draft)) *Layout {
	return l.next(func(head *Head, tables map[schema.TableID]*Table) {
		head.Nodes, head.Logs = slices.Clone(head.Nodes), slices.Clone(head.Logs)
		change(draft{head, tables})
	})
}

// WithNode adds the node that has this store, or gives it a new address. A node that joins is down until it registers.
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
			// Two nodes can't listen at one address, so the other has left it.
			if n := &d.Nodes[i]; n.Store == store {
				n.Address = address
			} else if n.Address == address {
				n.Address = ""
			}
		}
	})
}

// AsCluster says that the layout is shared from now on, as a second node does.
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

// InTerm names a new leader, and ends the epoch of every manager.
func (l *Layout) InTerm(term Term, leader NodeID) *Layout {
	return l.amend(func(d draft) {
		d.Term, d.Leader = term, leader
		for i := range d.Nodes {
			d.Nodes[i].Epoch = 0
		}
	})
}

// Registered gives a node's manager a new epoch and a new log. A node that was down, or is in
// a new life, is admitted anew, and floor must then be above every timestamp given out so far.
func (l *Layout) Registered(id NodeID, incarnation Incarnation, whole bool, floor mvcc.Timestamp) *Layout {
	return l.amend(func(d draft) {
		n := &d.Nodes[id-1]
		// A first node that has just become a cluster has missed nothing, though no life of it is on record.
		if n.Down || n.Incarnation != incarnation && (n.Incarnation != 0 || !whole) {
			d.lose(id, floor)
			n.Down, n.JoinRevision = false, d.Revision
		}
		if n.Incarnation != incarnation && n.Stage >= Retiring {
			n.Stage = Working
		}
		n.Incarnation, n.Epoch = incarnation, Epoch(d.Revision)
		d.regroup()
	})
}

// Evicted marks nodes as down, and gives their work to others. floor is above every timestamp given out so far.
func (l *Layout) Evicted(ids []NodeID, floor mvcc.Timestamp) *Layout {
	if ids = l.OnlyUp(ids); len(ids) == 0 {
		return l
	}
	return l.amend(func(d draft) {
		for _, id := range ids {
			d.Nodes[id-1].Down, d.Nodes[id-1].Epoch = true, 0
		}
		for _, id := range ids {
			d.lose(id, floor)
		}
		d.regroup()
	})
}

// lose gives up what a node had in memory: its moves, and what it knew of conflicts.
func (d draft) lose(id NodeID, floor mvcc.Timestamp) {
	d.eachPartition(func(p *Partition) bool {
		involved := p.Destination == id || p.Destination != 0 && p.Owner == id
		if involved {
			p.Destination = 0
		}
		return involved
	})
	// The last node to go down has kept its buckets, and could check none during a move.
	if slices.ContainsFunc(d.Buckets.Checkers(), func(checker NodeID) bool { return checker == id || !d.IsUp(checker) }) {
		d.Buckets = Buckets{Owners: d.Buckets.Owners, Since: d.Revision, Floor: floor, Lost: d.Revision}
	}
}

// regroup puts the partitions, the logs and the buckets in the hands of nodes that are up.
func (d draft) regroup() {
	d.eachPartition(func(p *Partition) bool {
		i := slices.IndexFunc(p.Replicas, d.IsUp)
		if i < 0 || d.IsUp(p.Owner) {
			return false
		}
		p.promote(p.Replicas[i])
		return true
	})
	d.assignLogs()
	// Under a floor of this very revision, the buckets can go anywhere at no further cost.
	if up := d.takers(); d.Buckets.Since == d.Revision && len(up) > 0 {
		d.Buckets.Owners = spread(d.Buckets.owners(), up)
	}
	d.Buckets, _ = d.spreading(d.Revision)
}
