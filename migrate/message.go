package migrate

import (
	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/lsmcache"
)

// messageBytes is about what one message carries. A larger one would keep a core from transactions for too long.
const messageBytes = 256 << 10

// kind is what a message asks of the destination. The numbers are sent: only append.
type kind uint8

const (
	startBuffering kind = 1 + iota
	addLeaves
	installTree
	addVersions
	drainBuffer
	flushCopy
	// areYouReady comes before the move is recorded.
	areYouReady
	warmUp
)

// Message goes from the origin to the destination. None is sent twice: a lost one cancels the move.
type Message struct {
	Move         layout.Revision    `cbor:"1,keyasint"`
	Kind         kind               `cbor:"2,keyasint"`
	Leaves       encodedLeaves      `cbor:"3,keyasint,omitempty"`
	GCWatermark  mvcc.Timestamp     `cbor:"4,keyasint,omitempty"`
	Flushed      mvcc.Timestamp     `cbor:"5,keyasint,omitempty"`
	Versions     mvcc.Writes        `cbor:"6,keyasint,omitempty"`
	RangeChanges btree.RangeChanges `cbor:"7,keyasint,omitzero"`
	// Revision has a schema that can read the leaves and the versions.
	Revision layout.Revision `cbor:"8,keyasint,omitempty"`
}

// encodedLeaves is leaves, each after its length.
type encodedLeaves []byte

// UnmarshalBinary spares a copy of every byte that is moved. The leaves are stored before the call that brought them returns.
func (p *encodedLeaves) UnmarshalBinary(data []byte) error {
	*p = data
	return nil
}

// Receipt answers a message.
type Receipt struct {
	// Hurry says that the buffer is filling up.
	Hurry bool `cbor:"1,keyasint,omitempty"`
	// Busy says that the destination has transactions to make room for.
	Busy bool `cbor:"2,keyasint,omitempty"`
}

// inParts calls use with the range tombstones and the versions that some caches have of some keys, a message's worth at a time.
func inParts(table schema.TableID, keys key.Range, caches []*lsmcache.Cache, use func(mvcc.Writes) error) error {
	tombstones, run := lsmcache.RangeTombstones(keys, mvcc.Latest, caches...), lsmcache.Sorted(keys, caches...)
	for i := 0; i < run.Len() || len(tombstones) > 0; {
		var part mvcc.Builder
		for ; len(tombstones) > 0 && len(part.Writes) < messageBytes; tombstones = tombstones[1:] {
			part.Add(mvcc.DeleteRange(table, tombstones[0]))
		}
		for ; i < run.Len() && len(part.Writes) < messageBytes; i++ {
			part.Add(mvcc.Write{Table: table, Version: run.At(i)})
		}
		if err := use(part.Writes); err != nil {
			return err
		}
	}
	return nil
}
