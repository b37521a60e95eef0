package store

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/operators"
)

// Client is a node's store as a transaction reaches it, in this process or over the network. A request names keys and
// the revision of the layout that routed it, never a partition, so a split can't be in its way. The store catches up to
// that revision, and gives errs.ErrRedirect if the keys are on another node.
type Client interface {
	Get(ctx context.Context, read Read, k []byte) (row.Ref, error)
	// Scan returns every column of some rows, or with a fragment its partial result.
	Scan(ctx context.Context, scan Scan) (vector.Stream, error)
	// Estimate returns about how many rows lie in a range.
	Estimate(ctx context.Context, read Read, keys key.Range) (int64, error)
	// Apply adds committed versions. It may be repeated, and may fail half way.
	Apply(ctx context.Context, revision layout.Revision, writes mvcc.Writes) error
	// Stage takes the next step of a large commit.
	Stage(ctx context.Context, step StageStep) error
}

// Read has the arguments that all reads share.
type Read struct {
	Table schema.TableID `cbor:"1,keyasint"`
	View  layout.View    `cbor:"2,keyasint"`
	// Generation names the schema in which the rows are wanted.
	Generation schema.Generation `cbor:"3,keyasint,omitempty"`
	// AnyCopy lets a replica answer, and asks for the rows of that very copy, even if it is damaged.
	AnyCopy bool `cbor:"4,keyasint,omitempty"`
}

// Scan is a read of a key range that one node owns.
type Scan struct {
	Read
	backend.Scan
	// Private is the transaction's writes. A store on another node gets Excerpt instead, which has those in the range.
	Private partition.PrivateWrites
	Excerpt mvcc.Writes
	// Columns describes the batches, unless there is a Fragment.
	Columns []schema.Column
	// Fragment and Fallback may be nil.
	Fragment *operators.Fragment
	Fallback partition.Fallback
}

// StageStep is a step of a large commit at a store. If the last step fails, the commit is applied as ordinary writes.
// A step without Writes, Commit or Sync drops the store's copy of the run, or with Run waits until the store can take one more.
type StageStep struct {
	ID sortedrun.ID `cbor:"1,keyasint"`
	// Writes, if there are any, are the next part of the run.
	Writes mvcc.Writes `cbor:"2,keyasint,omitempty"`
	// Commit, if it is set, makes the run readable, unless its tables have had a move since Revision.
	Commit   mvcc.Timestamp  `cbor:"3,keyasint,omitempty"`
	Revision layout.Revision `cbor:"4,keyasint,omitempty"`
	// Parts counts the earlier steps with writes.
	Parts int `cbor:"5,keyasint,omitempty"`
	// Sync ends a copy and makes it durable, on a node that has a replica of the committing node's log.
	Sync bool `cbor:"6,keyasint,omitempty"`
	// Run is the run itself, for the store on the committing node.
	Run *sortedrun.Run `cbor:"-"`
}
