package sim

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/store"
)

var errElsewhere = fmt.Errorf("the keys are on another node: %w", errs.ErrRedirect)

// cell names a row.
type cell struct {
	table schema.TableID
	id    int64
}

func (c cell) key() []byte { return key.Append(nil, value.OfInt(c.id)) }

// version is a row, which holds only the number of the transaction that wrote it.
type version struct {
	commit mvcc.Timestamp
	writer number
}

// row starts with a schema version, as a real one does. Without that it would be taken for an add.
func (n number) row() []byte { return binary.BigEndian.AppendUint64([]byte{1, 0}, uint64(n)) }

// writerOf returns zero for no row.
func writerOf(row []byte) number {
	if len(row) == 0 {
		return 0
	}
	return number(binary.BigEndian.Uint64(row[2:]))
}

// chain is the versions of a row, oldest first.
type chain []version

// through returns those that a snapshot sees.
func (c chain) through(snapshot mvcc.Timestamp) chain {
	n, _ := slices.BinarySearchFunc(c, snapshot+1, func(v version, t mvcc.Timestamp) int { return cmp.Compare(v.commit, t) })
	return c[:n:n]
}

func (c chain) last() version {
	if len(c) == 0 {
		return version{}
	}
	return c[len(c)-1]
}

// fakeStore stands in for a node's trees and caches.
type fakeStore struct {
	rows map[cell]chain
	// flushed is the timestamp through which the rows outlast a crash.
	flushed mvcc.Timestamp
	// replayed is the last join revision of the node for which the logs were replayed.
	replayed layout.Revision
}

func (s *fakeStore) afterCrash() fakeStore {
	kept := fakeStore{rows: map[cell]chain{}, flushed: s.flushed}
	for c, versions := range s.rows {
		kept.rows[c] = slices.Clone(versions.through(s.flushed))
	}
	return kept
}

// add reports whether a version is new. Like the real store it takes any at or below its flushed timestamp for a repeat.
func (s *fakeStore) add(w mvcc.Write) bool {
	c := cell{w.Table, key.Int(w.Key)}
	older := s.rows[c].through(w.Commit)
	if older.last().commit == w.Commit {
		return false
	}
	if w.Commit > s.flushed {
		s.rows[c] = slices.Insert(s.rows[c], len(older), version{w.Commit, writerOf(w.Row)})
	}
	return true
}

func (p *process) recovering() bool {
	n := p.layouts.Current().Node(p.id)
	return n.Down || n.Incarnation != p.incarnation || n.JoinRevision != p.store.replayed
}

func (p *process) holds(w mvcc.Write) bool {
	t := p.layouts.Current().Table(w.Table)
	return t != nil && t.Locate(w.Key).HeldBy(p.id)
}

func (p *process) get(ctx context.Context, read store.Read, k []byte) ([]byte, error) {
	if _, err := p.layouts.Reach(ctx, read.View.Revision); err != nil {
		return nil, err
	}
	for id := ctx.Value(callerKey{}).(hash); p.recovering(); id = id.with(1) {
		if p.pause(id.about(breakTime), id); ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	if p.layouts.Current().Table(read.Table).OwnerOf(k) != p.id {
		return nil, errElsewhere
	}
	if v := p.store.rows[cell{read.Table, key.Int(k)}].through(read.View.Snapshot).last(); v.writer != 0 {
		return v.writer.row(), nil
	}
	return nil, nil
}

func (p *process) apply(ctx context.Context, revision layout.Revision, writes mvcc.Writes) error {
	if _, err := p.layouts.Reach(ctx, revision); err != nil {
		return err
	}
	for w := range writes.All() {
		if !p.holds(w) {
			return errElsewhere
		}
		if p.store.add(w) && w.Commit <= p.newestRead && p.current() {
			p.violate("node %d got the commit at %d after a snapshot had passed it", p.id, w.Commit)
		}
	}
	return nil
}

// current reports whether the process is truly up, whatever it thinks itself, and has replayed the logs.
func (p *process) current() bool {
	n := p.head.Node(p.id)
	return !p.dead && !n.Down && n.Incarnation == p.incarnation && n.JoinRevision == p.store.replayed
}

func (p *process) restore(writes mvcc.Writes) error {
	for w := range writes.All() {
		if p.holds(w) {
			p.store.add(w)
		}
	}
	return nil
}

// unflushed is txn.Config.Unflushed.
func (p *process) unflushed() mvcc.Timestamp {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.recovering() {
		return 1
	}
	return p.store.flushed + 1
}
