// Package catalog is the small Pebble database that says what a node's files hold. It holds no rows. Its values are CBOR:
//
//	identity              the format version, and who the node is
//	ceiling               a timestamp above every one given out
//	lineage               the runs of a served node, and what it has seen of the others
//	layout/KEY            the layout, while the node is standalone
//	partition/TABLE FROM  a partition's bounds, schema, root and flushed timestamp
//	segment/ID            a segment's live bytes
//	seal                  the number of the last write, and a digest of all other records
//
// Pebble treats damage in its log or manifest as a torn tail, and would silently return an older catalog. Two things detect that. The seal
// reveals a lost or stale record. The witness, an empty file named after the last write, reveals that whole writes are gone. Start with
// [Open] and [Catalog.Replace].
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
	// Cluster is the Store of the cluster's first node. On the first node itself, Cluster and Node are zero.
	Cluster string        `cbor:"3,keyasint,omitempty"`
	Node    layout.NodeID `cbor:"5,keyasint,omitempty"`
	// Members has the last known address of each node of the cluster, including this one. The map is immutable.
	Members map[layout.NodeID]Contact `cbor:"6,keyasint,omitempty"`
	// ExternalEtcd says that the cluster's metadata is in an etcd that the operator runs.
	ExternalEtcd bool `cbor:"7,keyasint,omitempty"`
	// NoEtcdMember says that the node was once drained, so that it may have no etcd member even if it is the first node.
	NoEtcdMember bool `cbor:"8,keyasint,omitempty"`
	// Voters has the nodes that were last known to vote in the embedded etcd, and Drained those known to have left.
	Voters  []layout.NodeID `cbor:"9,keyasint,omitempty"`
	Drained []layout.NodeID `cbor:"10,keyasint,omitempty"`
	// Revision is a revision that the cluster's layout has reached.
	Revision layout.Revision `cbor:"11,keyasint,omitempty"`
}

// Contact is an address of a node.
type Contact struct {
	Address string `cbor:"1,keyasint"`
	// Serial rises with each address that the node takes.
	Serial uint64 `cbor:"2,keyasint"`
}

// Joined reports whether the node has joined a cluster that another node started.
func (i Identity) Joined() bool { return i.Cluster != "" }

// Catalog is an open catalog. It answers reads from memory, and is safe for many goroutines. After a failed write it takes no more, and the
// next Open may or may not find that write.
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

// Open opens a catalog, or creates one if create is set. It changes nothing in a damaged catalog.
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
		// A write that a crash kept the witness from recording counts from now on.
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

// closeOnFailure ends Pebble's background work after a failure, since Pebble would retry it without a pause.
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

// Err returns the error that keeps the catalog from taking writes, if any. It takes no lock.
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

// Upgrade durably raises the store's format version to this release's, so that earlier releases refuse the store from then on.
func (c *Catalog) Upgrade() error {
	identity := c.Identity()
	identity.Format = disk.FormatVersion
	return c.SaveIdentity(identity)
}

func (c *Catalog) saveIdentity(identity Identity) error {
	err := c.write(change{identityKey, codec.Encode(identity)})
	if err == nil {
		c.identity = identity
	}
	return err
}

// Ceiling returns the stored timestamp that is above every one given out.
func (c *Catalog) Ceiling() mvcc.Timestamp {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.ceiling
}

// SaveCeiling stores a new ceiling.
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
