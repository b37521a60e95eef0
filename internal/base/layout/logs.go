package layout

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Log is the sequence of commits that one transaction manager makes durable on one set of replicas. A commit is on every replica before it
// is acknowledged or applied. So any one replica has all commits, and can stop the manager by refusing more.
type Log struct {
	ID    mvcc.LogID `cbor:"1,keyasint,omitempty"`
	Epoch Epoch      `cbor:"2,keyasint,omitempty"`
	// Writer is the manager's node. It is one of the replicas while the log is open.
	Writer   NodeID   `cbor:"3,keyasint"`
	Replicas []NodeID `cbor:"4,keyasint"`
	// Opened is the revision that created the log.
	Opened Revision `cbor:"5,keyasint,omitempty"`
	// Closed says that the log ends at End. Any commit above that is void, on whichever replica it is found.
	Closed bool           `cbor:"6,keyasint,omitempty"`
	End    mvcc.Timestamp `cbor:"7,keyasint,omitempty"`
}

// standaloneLog is the log of a node that is not part of a cluster yet.
var standaloneLog = Log{Writer: FirstNode, Replicas: []NodeID{FirstNode}}

// Log returns the log with an id, unless it has been forgotten.
func (h *Head) Log(id mvcc.LogID) (Log, bool) {
	if !h.Clustered {
		return standaloneLog, id == standaloneLog.ID
	}
	if i := slices.IndexFunc(h.Logs, func(g Log) bool { return g.ID == id }); i >= 0 {
		return h.Logs[i], true
	}
	return Log{}, false
}

// LogOf returns the log that the manager with an epoch should write to, and whether it is open.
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

// Intact reports whether every replica of a log has been up since the log was opened.
func (h *Head) Intact(g Log) bool {
	return !slices.ContainsFunc(g.Replicas, func(id NodeID) bool { return !h.IsUp(id) || h.Node(id).JoinRevision > g.Opened })
}

// logCopies returns the number of replicas that a log should have.
func (h *Head) logCopies() int { return max(h.Replicas, 2) }

// HasUnderReplicatedLog reports whether a log that was opened before a node joined has too few replicas, and may have commits above a
// snapshot. If those replicas are lost, the cluster must wait for them, however many copies the partitions have.
func (h *Head) HasUnderReplicatedLog(id NodeID, snapshot mvcc.Timestamp) bool {
	wanted := min(h.logCopies(), len(h.Up()))
	return slices.ContainsFunc(h.Logs, func(g Log) bool {
		return g.Opened < h.Node(id).JoinRevision && len(g.Replicas) < wanted && (!g.Closed || g.End > snapshot)
	})
}

// assignLogs opens a new log for each manager whose log is missing, closed or short of a replica. Only a cluster of two nodes continues
// with a single replica: a larger one must be able to lose any node.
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
		// A retiring node has nothing more to write, and keeps its log.
		if !open || !d.Intact(g) || !retiring(n.ID) && (len(g.Replicas) != min(d.logCopies(), len(usable)) || slices.ContainsFunc(g.Replicas, retiring)) {
			lacking = append(lacking, n)
			continue
		}
		for _, id := range g.Replicas[1:] {
			load[id]++
		}
	}
	for _, n := range lacking {
		replicas := fill([]NodeID{n.ID}, slices.Clone(usable), d.logCopies(), load)
		for _, id := range replicas[1:] {
			load[id]++
		}
		d.LastLog++
		d.Logs = append(d.Logs, Log{ID: d.LastLog, Epoch: n.Epoch, Writer: n.ID, Replicas: replicas, Opened: d.Revision})
	}
}

// WithClosed replaces open logs by their closed versions.
func (l *Layout) WithClosed(closed []Log) *Layout {
	return l.amend(func(d draft) {
		for _, g := range closed {
			if i := slices.IndexFunc(d.Logs, func(open Log) bool { return open.ID == g.ID && !open.Closed }); i >= 0 {
				d.Logs[i] = g
			}
		}
	})
}

// WithoutLogs forgets the logs for which needless returns true.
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

// WithDurable records a timestamp through which every tree has been flushed, but only if that excludes a closed log from replays.
func (l *Layout) WithDurable(durable mvcc.Timestamp) *Layout {
	if !slices.ContainsFunc(l.Logs, func(g Log) bool { return g.Closed && l.Durable < g.End && g.End <= durable }) {
		return l
	}
	return l.amend(func(d draft) { d.Durable = durable })
}
