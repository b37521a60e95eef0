package catalog

import (
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

const (
	partitionPrefix = "partition/"
	segmentPrefix   = "segment/"
)

// Partition is a node's copy of a key range. It has its own schema, so that its tree can be freed after its table is dropped.
type Partition struct {
	Schema *schema.Table `cbor:"1,keyasint"`
	Range  key.Range     `cbor:"2,keyasint"`
	// Tree is the result of btree.Tree.Encode.
	Tree []byte `cbor:"3,keyasint"`
	// Flushed is the timestamp through which the tree has every commit.
	Flushed mvcc.Timestamp `cbor:"4,keyasint"`
	// MoveRevision identifies the move that brought the copy here, if any.
	MoveRevision layout.Revision    `cbor:"5,keyasint,omitempty"`
	RangeChanges btree.RangeChanges `cbor:"6,keyasint,omitzero"`
}

func (p *Partition) key() string {
	return fmt.Sprintf("%s%08x%s", partitionPrefix, p.Schema.ID, p.Range.From)
}

type segment struct {
	ID   block.SegmentID `cbor:"1,keyasint"`
	Live int64           `cbor:"2,keyasint"`
}

// Contents returns the partitions, by table and in key order, and the live bytes of each segment.
func (c *Catalog) Contents() (partitions []Partition, live map[block.SegmentID]int64, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	live = map[block.SegmentID]int64{}
	err = errors.Join(
		each(c, partitionPrefix, func(_ string, p Partition) { partitions = append(partitions, p) }),
		each(c, segmentPrefix, func(_ string, s segment) { live[s.ID] = s.Live }))
	return partitions, live, err
}

// Replace swaps some partitions for others, and sets some segments' live bytes, in one synced write.
func (c *Catalog) Replace(removed, added []Partition, live map[block.SegmentID]int64) error {
	var changes []change
	for _, p := range removed {
		changes = append(changes, change{key: p.key()})
	}
	for _, p := range added {
		changes = append(changes, change{p.key(), codec.Encode(p)})
	}
	for id, bytes := range live {
		entry := change{key: fmt.Sprintf("%s%08x", segmentPrefix, id)}
		if bytes > 0 {
			entry.value = codec.Encode(segment{id, bytes})
		}
		changes = append(changes, entry)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.write(changes...)
}
