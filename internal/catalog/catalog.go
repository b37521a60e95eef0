// Package catalog is the small Pebble database that says what a node's files
// hold. Rows never live in it. Its values are CBOR:
//
//	identity                      the format version, and who the node is
//	ceiling                       above every timestamp given out
//	layout/KEY                    the layout, for as long as the node is alone
//	partition/TABLE FROM          a partition's bounds, schema, root and flush mark
//	segment/ID                    a segment's live bytes
package catalog

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/codec"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
)

const (
	identityKey = "identity"
	ceilingKey  = "ceiling"
	// The catalog is a few records that are rewritten often.
	memoryBytes = 256 << 10
)

var errClosed = fmt.Errorf("the catalog is %w", fault.ErrClosed)

// Identity says who a node is.
type Identity struct {
	Format uint32 `cbor:"1,keyasint"`
	// Store is the random name of the directory.
	Store string `cbor:"2,keyasint"`
	// Cluster is the Store of the first node, and First is where that last listened. A first node has neither.
	Cluster string        `cbor:"3,keyasint,omitempty"`
	First   string        `cbor:"4,keyasint,omitempty"`
	Node    layout.NodeID `cbor:"5,keyasint,omitempty"`
}

// Joined reports whether the node belongs to another's cluster.
func (i Identity) Joined() bool { return i.Cluster != "" }

// Catalog is safe for many goroutines. After a failed write it takes no more.
type Catalog struct {
	dir    string
	logger *pebbleLogger

	mu       sync.Mutex
	db       *pebble.DB
	identity Identity
	ceiling  mvcc.Timestamp
	revision layout.Revision
}

// Open opens a catalog. It makes one only if create is set.
func Open(fs vfs.FS, dir string, create bool, logger *slog.Logger) (c *Catalog, err error) {
	defer fault.Recover(&err)
	c = &Catalog{dir: dir, logger: &pebbleLogger{logger: logger}}
	cache := pebble.NewCache(memoryBytes)
	defer cache.Unref()
	c.db, err = pebble.Open(dir, &pebble.Options{FS: fs, Cache: cache, MemTableSize: memoryBytes, Logger: c.logger, ErrorIfNotExists: !create})
	if errors.Is(err, pebble.ErrCorruption) || errors.Is(err, pebble.ErrDBDoesNotExist) {
		return nil, fault.Corrupt(dir, 0, err)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the catalog: %w", err)
	}
	if err := c.load(create); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Catalog) load(create bool) error {
	err := each(c, identityKey, func(_ string, i Identity) { c.identity = i })
	switch {
	case err != nil:
		return err
	case c.identity.Store == "" && create:
		return c.SaveIdentity(Identity{Format: disk.FormatVersion, Store: rand.Text()})
	case c.identity.Store == "":
		return fault.Corrupt(c.dir, 0, errors.New("the catalog is empty, and the store is not"))
	}
	if err := disk.CheckVersion(c.dir, c.identity.Format); err != nil {
		return err
	}
	return errors.Join(each(c, ceilingKey, func(_ string, t mvcc.Timestamp) { c.ceiling = t }), c.loadRevision())
}

// each visits the records under a prefix, with the rest of their keys.
func each[T any](c *Catalog, prefix string, visit func(suffix string, record T)) error {
	if c.db == nil {
		return errClosed
	}
	iter, err := c.db.NewIter(&pebble.IterOptions{LowerBound: []byte(prefix), UpperBound: key.PrefixEnd([]byte(prefix))})
	if err != nil {
		return err
	}
	for iter.First(); iter.Valid() && err == nil; iter.Next() {
		var record T
		if err = codec.Decode(iter.Value(), &record); err == nil {
			visit(string(iter.Key()[len(prefix):]), record)
		}
	}
	if err := errors.Join(err, iter.Close()); err != nil {
		return fault.Corrupt(c.dir, 0, err)
	}
	return nil
}

// change sets a record, or with no value deletes it.
type change struct {
	key   string
	value []byte
}

// write makes changes durable, in order and all at once. The caller holds c.mu.
func (c *Catalog) write(changes ...change) error {
	if c.db == nil {
		return errClosed
	}
	if c.logger.failure.Load() == nil {
		if err := c.commit(changes); err != nil {
			c.logger.failure.CompareAndSwap(nil, &err)
		}
	}
	if failure := c.logger.failure.Load(); failure != nil {
		return fmt.Errorf("writing the catalog: %w", *failure)
	}
	return nil
}

func (c *Catalog) commit(changes []change) (err error) {
	defer fault.Recover(&err)
	batch := c.db.NewBatch()
	for _, change := range changes {
		if len(change.value) == 0 {
			err = errors.Join(err, batch.Delete([]byte(change.key), nil))
		} else {
			err = errors.Join(err, batch.Set([]byte(change.key), change.value, nil))
		}
	}
	if err != nil {
		return err
	}
	return batch.Commit(pebble.Sync)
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
	if identity == c.identity {
		return nil
	}
	c.identity = identity
	return c.write(change{identityKey, codec.Encode(identity)})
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
	c.ceiling = ceiling
	return c.write(change{ceilingKey, codec.Encode(ceiling)})
}

// Close closes the catalog.
func (c *Catalog) Close() (err error) {
	defer fault.Recover(&err)
	c.mu.Lock()
	defer c.mu.Unlock()
	db := c.db
	c.db = nil
	return db.Close()
}

// pebbleLogger keeps what Pebble would end the process for.
type pebbleLogger struct {
	logger  *slog.Logger
	failure atomic.Pointer[error]
}

func (l *pebbleLogger) Infof(format string, args ...any) {
	l.logger.Debug("catalog: " + fmt.Sprintf(format, args...))
}

func (l *pebbleLogger) Fatalf(format string, args ...any) {
	err := fmt.Errorf(format, args...)
	l.failure.CompareAndSwap(nil, &err)
}
