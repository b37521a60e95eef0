package layout

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Log is the commits that one manager makes durable on one set of nodes. Each is on all
// of them before it is acknowledged or applied, so any one can stop the manager, and has them all.
type Log struct {
	ID    mvcc.LogID `cbor:"1,keyasint,omitempty"`
	Epoch Epoch      `cbor:"2,keyasint,omitempty"`
	// Writer is the manager's node, and one of the holders while the log is open.
	Writer   NodeID   `cbor:"3,keyasint"`
	Replicas []NodeID `cbor:"4,keyasint"`
	// Opened is the revision that made it.
	Opened Revision `cbor:"5,keyasint,omitempty"`
	// Closed says that its commits above End are void, wherever they are found.
	Closed bool           `cbor:"6,keyasint,omitempty"`
	End    mvcc.Timestamp `cbor:"7,keyasint,omitempty"`
}

// standaloneLog is the log of a node that is no cluster yet.
var standaloneLog = Log{Writer: FirstNode, Replicas: []NodeID{FirstNode}}

// Log returns a log, unless it has been forgotten.
func (h *Head) Log(id mvcc.LogID) (Log, bool) {
	if !h.Clustered {
		return standaloneLog, id == standaloneLog.ID
	}
	if i := slices.IndexFunc(h.Logs, func(g Log) bool { return g.ID == id }); i >= 0 {
		return h.Logs[i], true
	}
	return Log{}, false
}

// LogOf returns the log that a manager should write to.
func (h *Head) LogOf(epoch Epoch) (Log, bool) {
	if !h.Clustered {
		return standaloneLog, true
	}
	for _, g := range slices.Backward(h.Logs) {
		if g.Epoch == epoch {
			return g, !g.Closed
		}
	}
	return Log{}, false
}

// Intact reports whether each holder of a log has been up since that was opened.
func (h *Head) Intact(g Log) bool {
	return !slices.ContainsFunc(g.Replicas, func(id NodeID) bool { return !h.IsUp(id) || h.Node(id).JoinRevision > g.Opened })
}

// LogCopies returns on how many nodes a log should be.
func (h *Head) LogCopies() int { return max(h.Replicas, 2) }

// HasUnderReplicatedLog reports whether a log from before a node's admission lacks holders, and may have commits above a
// snapshot. If its few are lost, the cluster waits for them, however many copies the partitions have.
func (h *Head) HasUnderReplicatedLog(id NodeID, snapshot mvcc.Timestamp) bool {
	wanted := min(h.LogCopies(), len(h.Up()))
	return slices.ContainsFunc(h.Logs, func(g Log) bool {
		return g.Opened < h.Node(id).JoinRevision && len(g.Replicas) < wanted && (!g.Closed || g.End > snapshot)
	})
}

// assignLogs opens a log for each manager that has none, or has one that lacks a holder.
// Only a cluster of two goes on with one holder: a larger one must be able to do without any node.
func (d draft) assignLogs() {
	usable := d.upBefore(Retiring)
	if len(usable) < 2 && d.Size() > 2 {
		return
	}
	retiring := func(id NodeID) bool { return d.Node(id).Stage >= Retiring }
	load := map[NodeID]int{}
	var lacking []Node
	for _, n := range d.Nodes {
		if n.Epoch == 0 {
			continue
		}
		g, open := d.LogOf(n.Epoch)
		// A node that retires has nothing more to write, and keeps the log that it has.
		if !open || !d.Intact(g) || !retiring(n.ID) && (len(g.Replicas) != min(d.LogCopies(), len(usable)) || slices.ContainsFunc(g.Replicas, retiring)) {
			lacking = append(lacking, n)
			continue
		}
		for _, id := range g.Replicas[1:] {
			load[id]++
		}
	}
	for _, n := range lacking {
		holders := fill([]NodeID{n.ID}, slices.Clone(usable), d.LogCopies(), load)
		for _, id := range holders[1:] {
			load[id]++
		}
		d.LastLog++
		d.Logs = append(d.Logs, Log{ID: d.LastLog, Epoch: n.Epoch, Writer: n.ID, Replicas: holders, Opened: d.Revision})
	}
}

// WithClosed replaces open logs by what has become of them.
func (l *Layout) WithClosed(closed []Log) *Layout {
	return l.amend(func(d draft) {
		for _, g := range closed {
			if i := slices.IndexFunc(d.Logs, func(open Log) bool { return open.ID == g.ID && !open.Closed }); i >= 0 {
				d.Logs[i] = g
			}
		}
	})
}

// WithoutLogs forgets the logs that nobody needs.
func (l *Layout) WithoutLogs(needless func(Log) bool) *Layout {
	if !slices.ContainsFunc(l.Logs, needless) {
		return l
	}
	return l.amend(func(d draft) {
		for _, g := range l.Logs {
			if needless(g) {
				d.Forgotten = max(d.Forgotten, g.End)
			}
		}
		d.Logs = slices.DeleteFunc(d.Logs, needless)
	})
}

// WithDurable notes a timestamp that every tree has reached, if that makes a closed log needless for a replay.
func (l *Layout) WithDurable(durable mvcc.Timestamp) *Layout {
	if !slices.ContainsFunc(l.Logs, func(g Log) bool { return g.Closed && l.Durable < g.End && g.End <= durable }) {
		return l
	}
	return l.amend(func(d draft) { d.Durable = durable })
}
