// Package backend is the seam between the handles of package kivi and what
// serves them: a node in this process, or one across the network. Keys and
// rows cross it already checked and encoded.
package backend

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// DB is a database. It is safe for many goroutines.
type DB interface {
	CreateTable(ctx context.Context, table *schema.Table) error
	DropTable(ctx context.Context, name string) error
	// Alter returns when the change is complete: an index is then filled.
	Alter(ctx context.Context, change schema.Change) error
	Tables(ctx context.Context) ([]*schema.Table, error)
	// ReserveRowIDs returns the first of count hidden keys, above all given out before.
	ReserveRowIDs(ctx context.Context, count int) (int64, error)
	Begin(ctx context.Context, options TxnOptions) (Txn, error)

	Partitions(ctx context.Context, table string) (*schema.Table, []Partition, error)
	Split(ctx context.Context, id layout.PartitionID) error
	Merge(ctx context.Context, id layout.PartitionID) error
	Move(ctx context.Context, id layout.PartitionID, address string) error
	Compact(ctx context.Context) error
	Check(ctx context.Context) (Checked, error)
	Health(ctx context.Context) (Health, error)
	Balancing(ctx context.Context) (Balancing, error)
	PauseBalancer(ctx context.Context, paused bool) error
	// Drain may be repeated, and goes on after ctx has ended. Undrain calls it off, unless the node is already empty.
	Drain(ctx context.Context, address string) error
	Undrain(ctx context.Context, address string) error

	// Close first makes the commits up to last visible to everyone.
	Close(last mvcc.Timestamp) error
}

// TxnOptions says how a transaction starts.
type TxnOptions struct {
	ReadOnly bool `cbor:"1,keyasint,omitempty"`
	// Deferred is for a transaction that is retried on a conflict: it may take
	// its snapshot at first use, and claim the keys that it writes in batches.
	Deferred bool `cbor:"2,keyasint,omitempty"`
	// After is a commit that the snapshot must include.
	After mvcc.Timestamp `cbor:"3,keyasint,omitempty"`
	// AsOf, unless it is zero, is the snapshot.
	AsOf mvcc.Timestamp `cbor:"4,keyasint,omitempty"`
	// Strict makes the commit wait until every node sees it.
	Strict bool `cbor:"5,keyasint,omitempty"`
	// Isolation is Snapshot for a transaction that only reads.
	Isolation Isolation `cbor:"6,keyasint,omitempty"`
	// Age is the same for each try of a Locking transaction.
	Age Age `cbor:"7,keyasint,omitempty"`
}

// Isolation is kivi.Isolation.
type Isolation uint8

// The isolation levels.
const (
	Snapshot Isolation = iota
	Serializable
	Locking
)

// Checked returns the options that a transaction goes by.
func (o TxnOptions) Checked() (TxnOptions, error) {
	if o.Isolation > Locking {
		return o, fmt.Errorf("there is no isolation level %d", o.Isolation)
	}
	// A snapshot is a prefix of the serial order, so reading one is serializable as it is.
	if o.ReadOnly = o.ReadOnly || o.AsOf != 0; o.ReadOnly {
		o.Isolation = Snapshot
	}
	if o.Isolation == Locking && o.Age == 0 {
		o.Age = NewAge()
	}
	return o, nil
}

// Ticket is what a client needs to ask what became of a commit.
type Ticket struct {
	Name mvcc.Ticket `cbor:"1,keyasint"`
	// Node is the one that the commit was sent to.
	Node layout.NodeID `cbor:"2,keyasint,omitempty"`
	// Revision and After had been reached before it was sent. A node that has been admitted since refuses it.
	Revision layout.Revision `cbor:"3,keyasint,omitempty"`
	After    mvcc.Timestamp  `cbor:"4,keyasint,omitempty"`
}

// Txn is a transaction, for one goroutine. It keeps none of the slices that it is given.
type Txn interface {
	// Table resolves a table's name, to the same schema for the whole transaction.
	Table(name string) (*row.Format, error)
	// Stale reports whether Table has given a schema that was already replaced. The transaction can then only roll back.
	Stale() bool
	// Tables returns all that it can read, with the indexes that it can read.
	Tables() ([]*schema.Table, error)
	// Create makes a table that gets its name at Commit, and is dropped at Rollback.
	// If it replaces another, that takes no more writes, and goes at Commit. The snapshot then has all its rows.
	Create(table *schema.Table, replaces schema.TableID) (*row.Format, error)
	// Get returns a row, if there is one. With lock, it also claims the key as a write would.
	Get(table *row.Format, k []byte, lock bool) (row.Ref, error)
	// Put stores a row, or deletes the key when the row is empty.
	Put(table *row.Format, k, row []byte) error
	// Insert stores a row unless the transaction sees one with its key.
	Insert(table *row.Format, k, row []byte) error
	// Load inserts the rows of a batch that has every column and no mask, and that it may keep. After an
	// error, accepted is the row at fault, or negative. While keys rise, they go straight to leaves.
	Load(table *row.Format, b *vector.Batch) (accepted int, err error)
	// DeleteRange deletes the rows of a range that is not empty.
	DeleteRange(table *row.Format, keys key.Range) error
	// Scan returns every column of the table, hidden or not, in the order of its key or of an index.
	Scan(table *row.Format, scan Scan) (vector.Stream, error)
	Query(sql string, args []value.Value) ([]schema.Column, vector.Stream, error)
	// Snapshot returns the timestamp that the transaction reads at.
	Snapshot() (mvcc.Timestamp, error)
	// Commit ends the transaction, and returns its timestamp, or zero if it wrote nothing.
	// Its streams are closed first, as they are before Rollback. No call may follow either.
	Commit() (mvcc.Timestamp, error)
	Rollback()
}

// Prefetcher is a Txn for which each Get is a round trip.
type Prefetcher interface {
	// Prefetch says that a Get of this key will follow.
	Prefetch(table *row.Format, k []byte)
}

// Scan selects rows by key.
type Scan struct {
	Range   key.Range `cbor:"1,keyasint"`
	Reverse bool      `cbor:"2,keyasint,omitempty"`
	// Limit, unless it is zero, bounds the rows.
	Limit int `cbor:"3,keyasint,omitempty"`
	// Stored asks, in place of the rows, for the parts that a backup of them is made of.
	Stored bool `cbor:"4,keyasint,omitempty"`
	// Only, unless it is empty, narrows Range.
	Only key.Ranges `cbor:"5,keyasint,omitempty"`
	// Index, unless it is zero, is the table of the index whose keys these are.
	Index schema.TableID `cbor:"6,keyasint,omitempty"`
}

// ScanOf returns the scan of some ranges.
func ScanOf(keys key.Ranges, reverse bool) Scan {
	return Scan{Range: keys.Hull(), Only: keys, Reverse: reverse}
}

// Within returns the keys of the scan that lie in a part of its range.
func (s Scan) Within(part key.Range) (keys key.Ranges) {
	if len(s.Only) == 0 {
		return keys.Append(part)
	}
	for _, r := range s.Only.Meeting(part) {
		keys = keys.Append(r.Intersect(part))
	}
	return keys
}

// BackupColumns describes the batches in which a node sends the parts of a backup.
var BackupColumns = []schema.Column{{Name: "kind", Type: value.Type{Kind: value.Int64}}, {Name: "data", Type: value.Type{Kind: value.Bytes}}}

// ColumnsOf describes the batches of a scan of a table.
func (s Scan) ColumnsOf(table *row.Format) []schema.Column {
	if s.Stored {
		return BackupColumns
	}
	return table.Columns
}

// Checked counts what a check has read.
type Checked struct {
	Partitions int64 `cbor:"1,keyasint,omitempty"`
	Leaves     int64 `cbor:"2,keyasint,omitempty"`
	Bytes      int64 `cbor:"3,keyasint,omitempty"`
}

// Partition describes a partition to a user.
type Partition struct {
	ID    layout.PartitionID `cbor:"1,keyasint"`
	Node  string             `cbor:"2,keyasint"`
	Range key.Range          `cbor:"3,keyasint"`
	Rows  int64              `cbor:"4,keyasint"`
	Bytes int64              `cbor:"5,keyasint"`
	// Replicas has the other nodes that are up and have a copy.
	Replicas []string `cbor:"6,keyasint,omitempty"`
}
