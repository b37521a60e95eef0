package sim

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk/wal"
)

// number names a transaction. The first is 1.
type number uint64

type outcome int

const (
	// failed is also that of a transaction that has not asked to commit.
	failed outcome = iota
	inDoubt
	committed
)

// record is a transaction as its client saw it.
type record struct {
	number           number
	snapshot, commit mvcc.Timestamp
	// read has the writer of each row that it has read, and then written.
	read    map[cell]number
	ticket  backend.Ticket
	outcome outcome
}

// history is what the clients have seen.
type history struct {
	transactions []*record
	// doubts has those that someone should ask about.
	doubts []*record
	// newestRead is the newest snapshot of any, and published the newest strict commit that has returned.
	newestRead, published mvcc.Timestamp
	// clients counts those that run, and closing tells them to stop.
	clients    int
	closing    bool
	violations []string
}

func (h *history) begin() *record {
	r := &record{number: number(len(h.transactions) + 1), read: map[cell]number{}}
	h.transactions = append(h.transactions, r)
	return r
}

func (h *history) violate(format string, args ...any) {
	h.violations = append(h.violations, fmt.Sprintf(format, args...))
}

// verify stops the clients, and holds what they have seen against the stores.
func (w *world) verify() {
	w.closing = true
	w.await("the clients to finish", func() bool { return w.clients == 0 })
	w.await("the cluster to become steady", w.steady)
	w.await("every node to see every commit", w.visibleEverywhere())
	rows := w.agreedRows()
	for at, versions := range rows {
		for _, v := range versions {
			if _, wrote := w.transactions[v.writer-1].read[at]; !wrote {
				w.violate("%v has a version of transaction %d, which did not write it", at, v.writer)
			}
		}
	}
	for _, r := range w.transactions {
		w.verifyTransaction(r, rows)
	}
	w.countVoided(rows)
	if slices.Sort(w.violations); len(w.violations) > 0 {
		w.t.Fatalf("%d violations, such as %q", len(w.violations), w.violations[:min(len(w.violations), 3)])
	}
}

func (w *world) visibleEverywhere() func() bool {
	var barrier mvcc.Timestamp
	first := w.nodes()[0]
	go func() {
		last, _ := first.manager.Session.Reserve(first.ctx, 1)
		w.pause(0, 0)
		barrier = last
	}()
	return func() bool {
		return barrier != 0 && w.steady() && !slices.ContainsFunc(w.nodes(), func(p *process) bool { return p.manager.Snapshot() < barrier })
	}
}

// agreedRows returns the versions of each row, which must be the same in all its copies.
func (w *world) agreedRows() map[cell]chain {
	rows, l := map[cell]chain{}, w.nodes()[0].layouts.Current()
	for _, p := range w.nodes() {
		for at, versions := range p.store.rows {
			rows[at] = versions
			for _, id := range l.Table(at.table).Partitions[0].Copies() {
				if !slices.Equal(versions, w.processes[id].store.rows[at]) {
					w.violate("nodes %d and %d differ in %v", p.id, id, at)
				}
			}
		}
	}
	return rows
}

func (h *history) verifyTransaction(r *record, rows map[cell]chain) {
	var commits []mvcc.Timestamp
	for at, saw := range r.read {
		versions := rows[at]
		// This also finds half a commit, a void one, and one that came late.
		if want := versions.through(r.snapshot).last().writer; saw != want {
			h.violate("transaction %d read %v as %d left it, but its snapshot has that of %d", r.number, at, saw, want)
		}
		if i := slices.IndexFunc(versions, func(v version) bool { return v.writer == r.number }); i >= 0 {
			if commits = append(commits, versions[i].commit); versions[:i].last().commit > r.snapshot {
				h.violate("transaction %d overwrote %v, which %d had written since its snapshot", r.number, at, versions[i-1].writer)
			}
		}
	}
	switch {
	case len(commits) == 0 && r.outcome == committed:
		h.violate("transaction %d was acknowledged, and is lost", r.number)
	case len(commits) == 0:
	case r.outcome == failed:
		h.violate("transaction %d failed, and has left a row", r.number)
	case len(commits) != len(r.read) || slices.Min(commits) != slices.Max(commits):
		h.violate("transaction %d is there only in part", r.number)
	case r.outcome == committed && commits[0] != r.commit:
		h.violate("transaction %d was acknowledged at %d, and is stored at %d", r.number, r.commit, commits[0])
	}
}

// countVoided counts the commits that some log has and no store.
func (w *world) countVoided(rows map[cell]chain) {
	voided := map[mvcc.Timestamp]bool{}
	for _, p := range w.nodes() {
		err := wal.Replay(func(at wal.Position) (wal.Page, error) { return p.manager.Log.Files.Read(at, wal.Wanted{}) }, func(writes mvcc.Writes) error {
			for write := range writes.All() {
				if rows[cell{write.Table, key.Int(write.Key)}].through(write.Commit).last().commit != write.Commit {
					voided[write.Commit] = true
				}
			}
			return nil
		})
		if err != nil {
			w.violate("the log of node %d: %v", p.id, err)
		}
	}
	w.seen.voided = len(voided)
}

// orphan hands the commits that a killed node has left unanswered to the clients of others.
func (h *history) orphan(id layout.NodeID) {
	for _, r := range h.transactions {
		if r.outcome == inDoubt && r.ticket.Node == id && !slices.Contains(h.doubts, r) {
			h.doubts = append(h.doubts, r)
		}
	}
}
