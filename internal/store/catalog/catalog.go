// Package catalog is the small Pebble database that says what a node's files
// hold. Rows never live in it. Its values are CBOR:
//
//	identity                      the format version, and who the node is
//	ceiling                       above every timestamp given out
//	lineage                       the runs of a served node, and what it has seen of the others
//	layout/KEY                    the layout, for as long as the node is alone
//	partition/TABLE FROM          a partition's bounds, schema, root and flush mark
//	segment/ID                    a segment's live bytes
//	seal                          the number of the last write, and a digest of all other records
//
// Pebble takes damage in its log or manifest for a torn tail, and would give an
// older catalog. The seal shows a record that is lost or stale, and the witness,
// an empty file named for the last write, shows that whole writes are gone.
package catalog

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk"
)

const (
	identityKey = "identity"
	ceilingKey  = "ceiling"
)

var errClosed = fmt.Errorf("the catalog is %w", errs.ErrClosed)

// Identity says who a node is.
type Identity struct {
	Format uint32 `cbor:"1,keyasint"`
	// Store is the random name of the directory.
	Store string `cbor:"2,keyasint"`
	// Cluster is the Store of the first node. That has neither a Cluster nor a Node.
	Cluster string        `cbor:"3,keyasint,omitempty"`
	Node    layout.NodeID `cbor:"5,keyasint,omitempty"`
	// Members says where each node of the cluster, this one too, was last heard of. The map is never changed.
	Members map[layout.NodeID]Contact `cbor:"6,keyasint,omitempty"`
	// ExternalEtcd says that the cluster's metadata is in an etcd that the operator runs.
	ExternalEtcd bool `cbor:"7,keyasint,omitempty"`
	// NoEtcdMember says that the node has been drained at some time, so that even a first node may have no etcd.
	NoEtcdMember bool `cbor:"8,keyasint,omitempty"`
	// Voters and Drained are the members that were last known to vote in the embedded etcd, and to have left.
	Voters  []layout.NodeID `cbor:"9,keyasint,omitempty"`
	Drained []layout.NodeID `cbor:"10,keyasint,omitempty"`
	// Revision is one that the cluster's layout has reached.
	Revision layout.Revision `cbor:"11,keyasint,omitempty"`
}

// Contact is an address of a node.
type Contact struct {
	Address string `cbor:"1,keyasint"`
	// Serial rises with each address that the node takes.
	Serial uint64 `cbor:"2,keyasint"`
}

// Joined reports whether the node belongs to another's cluster.
func (i Identity) Joined() bool { return i.Cluster != "" }

// Catalog is safe for many goroutines. It answers from memory. After a failed
// write it takes no more, and the next Open may or may not find that write.
type Catalog struct {
	dir   string
	guard *guard
	// writes is the sequence of the seal.
	writes atomic.Uint64

	mu sync.Mutex
	// db is nil after Close or a failure.
	db       *pebble.DB
	contents contents
	witness  witness
	identity Identity
	ceiling  mvcc.Timestamp
	revision layout.Revision
}

// Open opens a catalog. It makes one only if create is set, and changes nothing in one that is damaged.
func Open(fs vfs.FS, dir string, create bool, logger *slog.Logger) (*Catalog, error) {
	c := &Catalog{dir: dir, guard: newGuard(fs, logger)}
	c.mu.Lock()
	err := c.open(create)
	c.mu.Unlock()
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	go c.closeOnFailure()
	return c, nil
}

func (c *Catalog) open(create bool) (err error) {
	defer errs.Recover(&err)
	if c.contents, c.witness, err = inspect(c.guard.FS, c.dir, c.guard.logger); err != nil {
		return err
	}
	err = errors.Join(
		each(c, identityKey, func(_ string, i Identity) { c.identity = i }),
		each(c, ceilingKey, func(_ string, t mvcc.Timestamp) { c.ceiling = t }),
		c.loadRevision())
	if err := disk.CheckVersion(c.dir, c.identity.Format); err != nil {
		return err
	}
	if err != nil {
		return err
	}
	if c.identity.Store == "" && !create {
		return blame(c.guard.FS, c.dir, errors.New("the catalog is empty, and the store is not"))
	}
	if err := disk.MakeDir(c.guard.FS, c.dir); err != nil {
		return err
	}
	c.db, err = c.guard.openPebble(c.dir)
	if err == nil {
		// A write that the witness has missed counts from now on.
		err = c.witness.advance(c.guard, c.contents.seal.Sequence)
	}
	if err := c.guard.explain(err); err != nil {
		return fmt.Errorf("opening the catalog: %w", err)
	}
	c.writes.Store(uint64(c.contents.seal.Sequence))
	if c.identity.Store == "" {
		return c.saveIdentity(Identity{Format: disk.FormatVersion, Store: rand.Text()})
	}
	return nil
}

// closeOnFailure ends Pebble's background work, which would try again without a pause.
func (c *Catalog) closeOnFailure() {
	<-c.guard.stopped.Done()
	_ = c.Close()
}

// write makes changes durable, in order and all at once. The caller holds c.mu.
func (c *Catalog) write(changes ...change) error {
	if err := c.Err(); err != nil {
		return err
	}
	next := c.contents.sealAfter(changes)
	err := commit(c.db, append(changes, change{sealKey, codec.Encode(next)}))
	if err = c.guard.explain(err); err == nil {
		err = c.guard.explain(c.witness.advance(c.guard, next.Sequence))
	}
	if err != nil {
		c.guard.stop(err)
		return c.Err()
	}
	c.contents.apply(changes, next)
	c.writes.Store(uint64(next.Sequence))
	return nil
}

// Err returns why the catalog takes no more writes, if it does not. It takes no lock.
func (c *Catalog) Err() error {
	err := c.guard.explain(nil)
	if err == nil || errors.Is(err, errClosed) {
		return err
	}
	return fmt.Errorf("writing the catalog: %w", err)
}

// Check reads the files as Open would, and compares them with what was written.
func (c *Catalog) Check() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.Err(); err != nil {
		return err
	}
	c.guard.changing.Lock()
	defer c.guard.changing.Unlock()
	found, _, err := inspect(c.guard.FS, c.dir, c.guard.logger)
	if err == nil && found.seal != c.contents.seal {
		return blame(c.guard.FS, c.dir, errOlder(found.seal.Sequence, c.contents.seal.Sequence))
	}
	return err
}

// Identity returns who the node is.
func (c *Catalog) Identity() Identity {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.identity
}

// SaveIdentity changes who the node is.
func (c *Catalog) SaveIdentity(identity Identity) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if reflect.DeepEqual(identity, c.identity) {
		return nil
	}
	return c.saveIdentity(identity)
}

func (c *Catalog) saveIdentity(identity Identity) error {
	err := c.write(change{identityKey, codec.Encode(identity)})
	if err == nil {
		c.identity = identity
	}
	return err
}

// Ceiling implements txn.Ceilings.
func (c *Catalog) Ceiling() mvcc.Timestamp {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.ceiling
}

// SaveCeiling implements txn.Ceilings.
func (c *Catalog) SaveCeiling(ceiling mvcc.Timestamp) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.write(change{ceilingKey, codec.Encode(ceiling)})
	if err == nil {
		c.ceiling = ceiling
	}
	return err
}

// Close closes the catalog. Every write is durable already.
func (c *Catalog) Close() (err error) {
	defer errs.Recover(&err)
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.guard.stop(errClosed)
	db := c.db
	if c.db = nil; db == nil {
		return nil
	}
	return db.Close()
}
