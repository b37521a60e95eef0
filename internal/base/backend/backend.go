// Package backend is the interface between the handles of package kivi and what serves them: a node in this process, or a client of a
// remote node. Keys and rows are validated and encoded before they cross it. Start with [DB] and [Txn].
package backend

import (
	"context"
	"errors"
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
	// Alter returns when the change is complete, which for a new index means that it has been filled.
	Alter(ctx context.Context, change schema.Change) error
	// Define runs CREATE, ALTER or DROP, and returns the rows that it has put in a new table.
	Define(ctx context.Context, d Definition) (int64, error)
	Tables(ctx context.Context) ([]*schema.Table, error)
	// ReserveRowIDs reserves count consecutive hidden keys, above all given out before, and returns the first.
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
	// Drain is idempotent, and the drain continues after ctx has ended. Undrain cancels it, unless the node is already empty.
	Drain(ctx context.Context, address string) error
	Undrain(ctx context.Context, address string) error

	// Close waits until the commits up to last are visible to everyone, and closes the database.
	Close(last mvcc.Timestamp) error
}

// Definition is a statement that changes a schema.
type Definition struct {
	SQL  string        `cbor:"1,keyasint"`
	Args []value.Value `cbor:"2,keyasint,omitempty"`
	// After is a commit that the statement's query must see.
	After mvcc.Timestamp `cbor:"3,keyasint,omitempty"`
}

// TxnOptions says how a transaction starts.
type TxnOptions struct {
	ReadOnly bool `cbor:"1,keyasint,omitempty"`
	// Deferred is for a transaction that is retried on a conflict. It may take its snapshot late, and claim its keys in batches.
	Deferred bool `cbor:"2,keyasint,omitempty"`
	// After is a commit that the snapshot must include.
	After mvcc.Timestamp `cbor:"3,keyasint,omitempty"`
	// AsOf, unless it is zero, is the snapshot.
	AsOf mvcc.Timestamp `cbor:"4,keyasint,omitempty"`
	// Strict makes the commit wait until every node sees it.
	Strict bool `cbor:"5,keyasint,omitempty"`
	// Isolation is Snapshot for a transaction that only reads.
	Isolation Isolation `cbor:"6,keyasint,omitempty"`
	// Age stays the same through all attempts of a Locking transaction.
	Age Age `cbor:"7,keyasint,omitempty"`
	// Run, unless it is zero, is the same in all attempts of a deferred transaction at another level, and Retry is set in all but the first.
	Run   RunID `cbor:"8,keyasint,omitempty"`
	Retry bool  `cbor:"9,keyasint,omitempty"`
	// Waits makes a transaction wait for the rows that it writes: see View. It is neither Deferred nor Locking.
	Waits bool      `cbor:"10,keyasint,omitempty"`
	Group LockGroup `cbor:"11,keyasint,omitempty"`
}

// Isolation is kivi.Isolation.
type Isolation uint8

// The isolation levels.
const (
	Snapshot Isolation = iota
	Serializable
	Locking
)

// Checked validates the options, and returns them with their implications and defaults filled in.
func (o TxnOptions) Checked() (TxnOptions, error) {
	if o.Isolation > Locking {
		return o, fmt.Errorf("there is no isolation level %d", o.Isolation)
	}
	if o.Waits && (o.Deferred || o.Isolation == Locking || o.AsOf != 0) {
		return o, errors.New("a transaction that waits can't be deferred, Locking or of the past")
	}
	// A snapshot is a prefix of the serial order, so a read-only transaction is serializable without more work.
	if o.ReadOnly = o.ReadOnly || o.AsOf != 0; o.ReadOnly {
		o.Isolation = Snapshot
	}
	if o.Isolation == Locking && o.Age == 0 {
		o.Age = NewAge()
	}
	return o, nil
}

// Ticket is what a client needs to ask for the outcome of a commit.
type Ticket struct {
	Name mvcc.Ticket `cbor:"1,keyasint"`
	// Node is the node that the commit was sent to.
	Node layout.NodeID `cbor:"2,keyasint,omitempty"`
	// Revision and After had been reached before the commit was sent. A node that has joined since then refuses the commit.
	Revision layout.Revision `cbor:"3,keyasint,omitempty"`
	After    mvcc.Timestamp  `cbor:"4,keyasint,omitempty"`
}

// Txn is a transaction, for use by one goroutine. It does not retain the slices that it is given.
type Txn interface {
	// Table resolves a table's name, to the same schema for the whole transaction.
	Table(name string) (*row.Format, error)
	// Stale reports whether Table has returned a schema that was already replaced. The transaction can then only roll back.
	Stale() bool
	// Tables returns the tables that the transaction can read, each with its readable indexes.
	Tables() ([]*schema.Table, error)
	// Create makes a table that gets its name at Commit, or is dropped at Rollback. If it replaces another table, that one takes no more
	// writes and is dropped at Commit, and the transaction's snapshot includes all its rows.
	Create(table *schema.Table, replaces schema.TableID) (*row.Format, error)
	// Get returns a row, if there is one. With lock, it also claims the key as a write would.
	Get(table *row.Format, k []byte, lock bool) (row.Ref, error)
	// GetBy returns the row that has some values, encoded as in a key and none of them NULL, in the unique index with this hidden table.
	GetBy(table *row.Format, index schema.TableID, values []byte) (row.Ref, error)
	// Put stores a row, or deletes the key when the row is empty.
	Put(table *row.Format, k, row []byte) error
	// Insert stores a row unless the transaction sees one with its key.
	Insert(table *row.Format, k, row []byte) error
	// Replace is the general form of Put and Insert. Like every write, it enforces foreign keys, unless it is told not to.
	Replace(r Replacement) (Replaced, error)
	// Add adds to a column of the row with a key, in the units of the column's type. It gives errs.ErrNotFound if there is no such row.
	Add(table *row.Format, k []byte, position int, amount int64) error
	// Load inserts the rows of a batch, which must have every column and no mask, and which Load may retain. After an error, accepted is
	// the row at fault, or negative. As long as keys rise, the rows are written directly to leaves.
	Load(table *row.Format, b *vector.Batch) (accepted int, err error)
	// DeleteRange deletes the rows in a key range, which must not be empty.
	DeleteRange(table *row.Format, keys key.Range) error
	// Scan returns every column of the table, hidden or not, in the order of its key or of an index.
	Scan(table *row.Format, scan Scan) (vector.Stream, error)
	// Query runs any statement but a definition. One that writes has made all its writes when Query returns, or none after an error.
	Query(sql string, args []value.Value) ([]schema.Column, vector.Stream, error)
	// Exec is Query that drops the result, and returns the number of rows that were changed.
	Exec(sql string, args []value.Value) (int64, error)
	// Lock locks rows as a write would, or claims them if the transaction does not wait. Without keys, it gives up the request that
	// is waiting, and returns an error if the locks have been lost.
	Lock(l Locks) error
	// See chooses what a transaction that waits reads from now on. No stream may be open. An error may show only at the next call.
	See(view View) error
	// Snapshot returns the timestamp that the transaction reads at.
	Snapshot() (mvcc.Timestamp, error)
	// Commit ends the transaction, and returns its timestamp, or zero if it wrote nothing. The caller must close the transaction's streams
	// before Commit or Rollback, and make no call after either.
	Commit() (mvcc.Timestamp, error)
	Rollback()
}

// Prefetcher is implemented by a Txn whose Get is a round trip.
type Prefetcher interface {
	// Prefetch announces that a Get of this key will follow.
	Prefetch(table *row.Format, k []byte)
}

// Scan selects rows by key.
type Scan struct {
	Range   key.Range `cbor:"1,keyasint"`
	Reverse bool      `cbor:"2,keyasint,omitempty"`
	// Limit, unless it is zero, bounds the rows.
	Limit int `cbor:"3,keyasint,omitempty"`
	// Stored asks for the parts of a backup instead of the rows.
	Stored bool `cbor:"4,keyasint,omitempty"`
	// Only, unless it is empty, restricts the scan to these parts of Range.
	Only key.Ranges `cbor:"5,keyasint,omitempty"`
	// Index, unless it is zero, is the hidden table of the index that the keys refer to.
	Index schema.TableID `cbor:"6,keyasint,omitempty"`
	// Entries, unless it is nil, also bounds the values of the index's columns followed by the rest of the row's key. Range alone can't do
	// that for a unique index, whose keys end with its own columns.
	Entries *key.Range `cbor:"20,keyasint,omitempty"`
	// SkipLocked claims the rows, and passes over those that are not free.
	SkipLocked bool `cbor:"21,keyasint,omitempty"`
	// Transient says that the caller is done with each batch before its next call of the stream.
	Transient bool `cbor:"-"`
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
	// Replicas has the addresses of the other nodes that are up and have a copy.
	Replicas []string `cbor:"6,keyasint,omitempty"`
}

// Budgeted is implemented by a Txn whose memory budget is in this process.
type Budgeted interface {
	// Admit waits until there is memory for a large write. The caller must call leave after the write.
	Admit(bytes int64) (leave func(), _ error)
}
