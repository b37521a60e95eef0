package wire

import (
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// The calls of a client outside transactions. Most mirror backend.DB.
const (
	// Freshen waits a short while for every acknowledged commit to be visible on the node.
	Freshen Method[None, None] = "/kivi/Freshen"
	// Resolve returns the timestamp of a commit, or zero if that has not been made and never will be.
	Resolve Method[Inquiry, mvcc.Timestamp] = "/kivi/Resolve"
	// Publish makes a commit visible on every node.
	Publish       Method[mvcc.Timestamp, None]      = "/kivi/Publish"
	CreateTable   Method[schema.Table, None]        = "/kivi/CreateTable"
	DropTable     Method[string, None]              = "/kivi/DropTable"
	Alter         Method[schema.Change, None]       = "/kivi/Alter"
	Define        Method[backend.Definition, int64] = "/kivi/Define"
	Tables        Method[None, []*schema.Table]     = "/kivi/Tables"
	ReserveRowIDs Method[int, int64]                = "/kivi/ReserveRowIDs"
	Partitions    Method[string, PartitionList]     = "/kivi/Partitions"
	Split         Method[layout.PartitionID, None]  = "/kivi/Split"
	Merge         Method[layout.PartitionID, None]  = "/kivi/Merge"
	Move          Method[Placement, None]           = "/kivi/Move"
	// Moved waits for a move that was given up to end, and says whether it took place.
	Moved   Method[Placement, bool]       = "/kivi/Moved"
	Compact Method[None, None]            = "/kivi/Compact"
	Check   Method[None, backend.Checked] = "/kivi/Check"
	Health  Method[None, backend.Health]  = "/kivi/Health"

	Balancing     Method[None, backend.Balancing] = "/kivi/Balancing"
	PauseBalancer Method[bool, None]              = "/kivi/PauseBalancer"
	Drain         Method[string, None]            = "/kivi/Drain"
	Undrain       Method[string, None]            = "/kivi/Undrain"
)

// The calls of a transaction, which mirror backend.Txn. A connection has one
// transaction at a time, and its end rolls that back.
const (
	// Write only does the deferred work that any Step carries.
	Write     Method[Step, Outcome] = "/kivi/txn/Write"
	Table     Method[Step, Outcome] = "/kivi/txn/Table"
	Get       Method[Step, Outcome] = "/kivi/txn/Get"
	TxnTables Method[Step, Outcome] = "/kivi/txn/Tables"
	Create    Method[Step, Outcome] = "/kivi/txn/Create"
	Load      Method[Step, Outcome] = "/kivi/txn/Load"
	// Put is a write that may be refused while the transaction goes on.
	Replace     Method[Step, Outcome] = "/kivi/Replace"
	DeleteRange Method[Step, Outcome] = "/kivi/DeleteRange"
	Put         Method[Step, Outcome] = "/kivi/txn/Put"
	Insert      Method[Step, Outcome] = "/kivi/txn/Insert"
	Add         Method[Step, Outcome] = "/kivi/txn/Add"
	Scan        Method[Step, Outcome] = "/kivi/txn/Scan"
	Query       Method[Step, Outcome] = "/kivi/txn/Query"
	Exec        Method[Step, Outcome] = "/kivi/txn/Exec"
	Lock        Method[Step, Outcome] = "/kivi/txn/Lock"
	Snapshot    Method[Step, Outcome] = "/kivi/txn/Snapshot"
	Commit      Method[Step, Outcome] = "/kivi/txn/Commit"
	Rollback    Method[None, None]    = "/kivi/txn/Rollback"
)

// Reached is the newest snapshot and layout revision that a node has.
type Reached struct {
	Snapshot mvcc.Timestamp  `cbor:"1,keyasint,omitempty"`
	Revision layout.Revision `cbor:"2,keyasint,omitempty"`
}

// Inquiry asks about a commit whose reply was lost.
type Inquiry struct {
	Ticket backend.Ticket `cbor:"1,keyasint"`
	// Strict asks to confirm a commit only once every node sees it.
	Strict bool `cbor:"2,keyasint,omitempty"`
}

// PartitionList is a table's partitions.
type PartitionList struct {
	Table      schema.Table        `cbor:"1,keyasint"`
	Partitions []backend.Partition `cbor:"2,keyasint"`
}

// Placement is a partition and a node's address.
type Placement struct {
	Partition layout.PartitionID `cbor:"1,keyasint"`
	Address   string             `cbor:"2,keyasint"`
}

// Step is a call in a transaction. Its first four fields are work that the client has deferred, which the node
// does first. Each call reads only those of the other fields that it needs.
type Step struct {
	Begin *backend.TxnOptions `cbor:"1,keyasint,omitempty"`
	// Assumes has the schemas that the client took from its cache. If the transaction has a different one, it fails with a conflict.
	Assumes map[schema.TableID]schema.Generation `cbor:"12,keyasint,omitempty"`
	Writes  mvcc.Writes                          `cbor:"2,keyasint,omitempty"`
	Close   []CursorID                           `cbor:"3,keyasint,omitempty"`

	// Text is a table's name, or a query.
	Text  string         `cbor:"4,keyasint,omitempty"`
	Table schema.TableID `cbor:"5,keyasint,omitempty"`
	Key   []byte         `cbor:"6,keyasint,omitempty"`
	Row   []byte         `cbor:"7,keyasint,omitempty"`
	Lock  bool           `cbor:"8,keyasint,omitempty"`
	// WantGap asks an insert for Outcome.Gap.
	WantGap bool          `cbor:"9,keyasint,omitempty"`
	Scan    *backend.Scan `cbor:"10,keyasint,omitempty"`
	Args    []value.Value `cbor:"11,keyasint,omitempty"`
	Schema  *schema.Table `cbor:"13,keyasint,omitempty"`
	// Arrow is the rows of a load, as in a Page.
	Arrow  []byte          `cbor:"14,keyasint,omitempty"`
	Ticket *backend.Ticket `cbor:"20,keyasint,omitempty"`
	// Ahead has keys for a get to prefetch, encoded as writes without rows.
	Ahead mvcc.Writes `cbor:"21,keyasint,omitempty"`
	// TakesRows lets a scan answer with Outcome.Rows.
	TakesRows bool `cbor:"22,keyasint,omitempty"`
	// Index makes a get look for Key in a unique index.
	Index schema.TableID `cbor:"30,keyasint,omitempty"`
	// TakesWide lets a query answer with decimals of 38 digits.
	TakesWide bool `cbor:"23,keyasint,omitempty"`
	// Column is the position of the column that an add changes by Amount.
	Column int   `cbor:"24,keyasint,omitempty"`
	Amount int64 `cbor:"25,keyasint,omitempty"`

	Replacement *backend.Replacement `cbor:"40,keyasint,omitempty"`
	Locks       *backend.Locks       `cbor:"41,keyasint,omitempty"`
	// View is deferred work too: the view to read from this step on.
	View backend.View `cbor:"42,keyasint,omitempty"`
}

// Outcome answers a Step.
type Outcome struct {
	// Revision is the layout revision of the transaction's schemas. It is zero for a transaction that reads as of a past time.
	Revision layout.Revision `cbor:"1,keyasint"`
	// Reached also tells a client when the schemas that it keeps are old.
	Reached Reached       `cbor:"12,keyasint,omitzero"`
	Table   *schema.Table `cbor:"2,keyasint,omitempty"`
	Row     []byte        `cbor:"3,keyasint,omitempty"`
	// Gap is the keys after an inserted one in which the transaction sees no row.
	Gap      *key.Range      `cbor:"4,keyasint,omitempty"`
	Columns  []schema.Column `cbor:"5,keyasint,omitempty"`
	Page     *Page           `cbor:"6,keyasint,omitempty"`
	Commit   mvcc.Timestamp  `cbor:"7,keyasint,omitempty"`
	Snapshot mvcc.Timestamp  `cbor:"8,keyasint,omitempty"`
	Tables   []*schema.Table `cbor:"9,keyasint,omitempty"`
	// Accepted counts the rows that a load has taken, and Refusal is the error for the next row.
	Accepted int      `cbor:"10,keyasint,omitempty"`
	Refusal  *Failure `cbor:"11,keyasint,omitempty"`
	// Ahead has the rows for a prefix of Step.Ahead, which may be empty. A missing row is an empty entry.
	Ahead [][]byte `cbor:"13,keyasint,omitempty"`
	// Rows is the whole result of a scan that has no Page.
	Rows [][]byte `cbor:"14,keyasint,omitempty"`
	// Changed counts the rows that a statement has inserted, updated or deleted.
	Changed int64 `cbor:"15,keyasint,omitempty"`

	Replaced backend.Replaced `cbor:"40,keyasint,omitzero"`
}
