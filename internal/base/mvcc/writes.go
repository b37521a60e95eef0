package mvcc

import (
	"encoding/binary"
	"fmt"
	"iter"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Write is a change to a table: a version of one row, or a range delete.
type Write struct {
	Table schema.TableID
	Version
	// Range is set for a range delete. Key is then the start of the range.
	Range *key.Range
}

// DeleteRange returns the write for a range tombstone.
func DeleteRange(table schema.TableID, t RangeTombstone) Write {
	return Write{Table: table, Version: Version{Key: t.Keys.From, Commit: t.Commit}, Range: &t.Keys}
}

// RangeTombstone is the inverse of [DeleteRange].
func (w *Write) RangeTombstone() RangeTombstone { return RangeTombstone{*w.Range, w.Commit} }

// Writes is a list of writes in the one encoding that the log, leaf deltas and the network share. Each item starts with its kind:
//
//	1 commit        u64 timestamp of the writes that follow
//	2 put           uvarint table, bytes key, bytes row
//	3 delete        uvarint table, bytes key
//	4 range delete  uvarint table, bytes from, bytes to
//	5 run           uvarint file number, uvarint length: the writes in a file of package sortedrun
//	6 ticket        u64 ticket of the commit
//
// Lists that start with a commit item can be concatenated.
type Writes []byte

const (
	itemCommit = 1 + iota
	itemPut
	itemDelete
	itemDeleteRange
	itemRun
	itemTicket
)

// Run identifies the file of a sorted run, which holds a large write set.
type Run struct {
	Number uint32
	Length int64
}

// AppendRun adds an item that stands for the writes in a run. Only the log reads such an item.
func (ws Writes) AppendRun(run Run) Writes {
	return binary.AppendUvarint(binary.AppendUvarint(append(ws, itemRun), uint64(run.Number)), uint64(run.Length))
}

// AppendTicket adds the ticket of the commit. Only the log reads such an item.
func (ws Writes) AppendTicket(ticket Ticket) Writes {
	return binary.LittleEndian.AppendUint64(append(ws, itemTicket), uint64(ticket))
}

// AppendCommit gives the writes that follow a commit timestamp.
func (ws Writes) AppendCommit(commit Timestamp) Writes {
	return binary.LittleEndian.AppendUint64(append(ws, itemCommit), uint64(commit))
}

// AppendWrite adds a write, which is a delete when row is empty.
func (ws Writes) AppendWrite(table schema.TableID, k, row []byte) Writes {
	if len(row) == 0 {
		return codec.AppendBytes(binary.AppendUvarint(append(ws, itemDelete), uint64(table)), k)
	}
	return append(ws.AppendPutHead(table, k, len(row)), row...)
}

// AppendPutHead adds a put without the bytes of its row, which the caller must write after it.
func (ws Writes) AppendPutHead(table schema.TableID, k []byte, rowBytes int) Writes {
	return binary.AppendUvarint(codec.AppendBytes(binary.AppendUvarint(append(ws, itemPut), uint64(table)), k), uint64(rowBytes))
}

// Append adds a write without its timestamp.
func (ws Writes) Append(w Write) Writes {
	if w.Range == nil {
		return ws.AppendWrite(w.Table, w.Key, w.Row)
	}
	return codec.AppendBytes(codec.AppendBytes(binary.AppendUvarint(append(ws, itemDeleteRange), uint64(w.Table)), w.Range.From), w.Range.To)
}

// Restamp replaces the timestamp of the commit item that ws starts with.
func (ws Writes) Restamp(commit Timestamp) { binary.LittleEndian.PutUint64(ws[1:], uint64(commit)) }

// All yields each write, whose slices refer to ws. It stops silently where ws is malformed, so bytes from the disk or the network must go
// through Check first.
func (ws Writes) All() iter.Seq[Write] {
	return func(yield func(Write) bool) { _ = ws.decode(yield, ignoreRun, ignoreTicket) }
}

// Check returns an error if ws is malformed.
func (ws Writes) Check() error { return ws.VisitLogItems(ignoreRun, ignoreTicket) }

func ignoreRun(Run, Timestamp) {}

func ignoreTicket(Ticket, Timestamp) {}

// VisitLogItems is like Check, but also visits each run and each ticket, with its commit timestamp.
func (ws Writes) VisitLogItems(visitRun func(Run, Timestamp), visitTicket func(Ticket, Timestamp)) error {
	return ws.decode(func(Write) bool { return true }, visitRun, visitTicket)
}

func (ws Writes) decode(yield func(Write) bool, visitRun func(Run, Timestamp), visitTicket func(Ticket, Timestamp)) error {
	r := codec.NewReader(ws)
	var w Write
	for r.Len() > 0 {
		switch kind := r.Byte(); kind {
		case itemCommit:
			w.Commit = Timestamp(r.Uint64())
		case itemPut, itemDelete:
			w.Table, w.Key, w.Row = schema.TableID(r.Uvarint()), r.Bytes(), nil
			if kind == itemPut {
				w.Row = r.Bytes()
			}
			if r.Err() == nil && !yield(w) {
				return nil
			}
		case itemDeleteRange:
			table, keys := schema.TableID(r.Uvarint()), key.Range{From: r.Bytes(), To: r.Bytes()}
			if r.Err() == nil && !yield(DeleteRange(table, RangeTombstone{keys, w.Commit})) {
				return nil
			}
		case itemRun:
			if run := (Run{uint32(r.Uvarint()), int64(r.Uvarint())}); r.Err() == nil {
				visitRun(run, w.Commit)
			}
		case itemTicket:
			if ticket := Ticket(r.Uint64()); r.Err() == nil {
				visitTicket(ticket, w.Commit)
			}
		default:
			return fmt.Errorf("%w: a write of unknown kind %d", codec.ErrMalformed, kind)
		}
	}
	return r.Err()
}

// Builder encodes writes of several commits, and adds a commit item wherever the timestamp changes.
type Builder struct {
	Writes Writes
	commit Timestamp
}

// Add appends a copy of w.
func (b *Builder) Add(w Write) {
	if len(b.Writes) == 0 || w.Commit != b.commit {
		b.Writes, b.commit = b.Writes.AppendCommit(w.Commit), w.Commit
	}
	b.Writes = b.Writes.Append(w)
}
