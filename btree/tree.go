package btree

import (
	"encoding/binary"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// Shape limits the size of a tree's nodes. LeafBytes is that of a plain leaf. It is not stored, and may change between runs.
type Shape struct {
	LeafBytes, LeafRows, Fanout int
}

// DefaultShape keeps a leaf within the processor's cache while a query works on it.
var DefaultShape = Shape{LeafBytes: 128 << 10, LeafRows: 8192, Fanout: 128}

// Forest is what the trees of a node share: the blocks and the page cache.
type Forest struct {
	blocks *block.Store
	pages  pageCache
	shape  Shape
}

// NewForest returns a forest that keeps at most cacheBytes of pages in memory.
func NewForest(blocks *block.Store, shape Shape, cacheBytes int64) *Forest {
	return &Forest{blocks: blocks, shape: shape, pages: pageCache{limit: cacheBytes, missBytes: int64(max(shape.LeafBytes/4, 1))}}
}

// CachedBytes returns the memory that the page cache holds.
func (f *Forest) CachedBytes() int64 { return f.pages.bytes.Load() }

// Lend keeps the page cache from growing into so many of its bytes, until the next call. A quarter of it is never lent.
func (f *Forest) Lend(bytes int64) {
	if bytes = min(bytes, f.pages.limit/4*3); bytes != f.pages.lent.Load() {
		f.pages.lent.Store(bytes)
	}
}

// Tree holds the versions of a key range of one table. It is immutable, and safe for many goroutines.
type Tree struct {
	forest *Forest
	table  *row.Format
	// root is a branch, or is zero if the tree is empty.
	root child
	// height is the number of levels of branches below the root.
	height int
	// watermark is the GC watermark: the oldest snapshot that can be read. At or below it, only a key's newest version is kept, and its
	// timestamp may be stored as zero.
	watermark mvcc.Timestamp
	// ranges has the range changes above the watermark.
	ranges RangeChanges
}

// Empty returns a tree with no rows.
func (f *Forest) Empty(table *row.Format) *Tree { return &Tree{forest: f, table: table} }

func (t *Tree) empty() bool { return t.root.page == nil }

// Table returns the schema that the rows are stored under. Leaves may lack its last columns, which are then NULL.
func (t *Tree) Table() *row.Format { return t.table }

// WithFormat returns the same tree under a later schema.
func (t *Tree) WithFormat(table *row.Format) *Tree {
	if table == t.table || table.Version < t.table.Version {
		return t
	}
	later := *t
	later.table = table
	return &later
}

// Rows estimates the live rows. An update that is still a delta counts twice.
func (t *Tree) Rows() int64 { return t.root.rows }

// Bytes returns the size of the leaves and deltas before compression.
func (t *Tree) Bytes() int64 { return t.root.bytes }

// Newest returns an upper bound of the timestamps in the leaves. It may leave out those at or below the GC watermark.
func (t *Tree) Newest() mvcc.Timestamp { return t.root.newest }

// Changed returns an upper bound of all timestamps in the tree, those of its range changes included.
func (t *Tree) Changed() mvcc.Timestamp { return max(t.root.newest, t.watermark, t.ranges.Newest()) }

// GCWatermark returns the oldest snapshot that can be read.
func (t *Tree) GCWatermark() mvcc.Timestamp { return t.watermark }

func (t *Tree) readable(snapshot mvcc.Timestamp) bool {
	return snapshot >= t.watermark && !t.ranges.pruned.Contain(snapshot)
}

// CheckSnapshot returns an errs.ErrSnapshotTooOld for a snapshot below the GC watermark, or in a pruned gap.
func (t *Tree) CheckSnapshot(snapshot mvcc.Timestamp) error {
	switch {
	case t.readable(snapshot):
		return nil
	case snapshot < t.watermark:
		return fmt.Errorf("table %q: %w: it is %v, and history starts at %v", t.table.Name, errs.ErrSnapshotTooOld, snapshot, t.watermark)
	default:
		return fmt.Errorf("table %q: %w: it is %v, and the versions of that time were dropped when nobody read them", t.table.Name, errs.ErrSnapshotTooOld, snapshot)
	}
}

// Encode returns the tree's root as the catalog stores it. The range changes are stored separately.
//
//	u64 GC watermark | nothing if the tree is empty, or else: u8 height | the root, as a child
func (t *Tree) Encode() []byte {
	data := binary.LittleEndian.AppendUint64(nil, uint64(t.watermark))
	if t.empty() {
		return data
	}
	return t.root.append(append(data, byte(t.height)))
}

// Decode is the inverse of Encode.
func (f *Forest) Decode(table *row.Format, data []byte) (*Tree, error) {
	r := codec.NewReader(data)
	t := &Tree{forest: f, table: table, watermark: mvcc.Timestamp(r.Uint64())}
	if r.Len() > 0 {
		t.height = int(r.Byte())
		t.root = decodeChild(&r, table)
	}
	return t, r.Err()
}
