package btree

import (
	"encoding/binary"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// child is a parent's pointer to a node, with a summary of the node's subtree, deltas included.
type child struct {
	page *page
	// first is at or below every key of the subtree, and above every key to its left.
	first []byte
	ref   block.Ref
	// deltas lists a leaf's delta blocks, oldest first.
	deltas                []block.Ref
	deltaRows, deltaBytes int64

	// rows estimates the live rows, and is zero only if there are none. dead counts the tombstones and the versions that are known to be replaced.
	rows, dead, bytes int64
	newest            mvcc.Timestamp
	// dirty says that the subtree has deltas, tombstones or old versions.
	dirty bool
	// hot says that the subtree has a leaf of a hot key, and history that it is a history leaf. See hot.go.
	hot, history bool
	// striped says that it is a striped leaf, and packed that a compaction would make no striped leaf of any in the subtree.
	striped, packed bool
	stats           statistics
}

// isLargeRow reports whether c is a leaf that holds a single large version. The key of that version is c.first.
func (c *child) isLargeRow() bool { return c.rows == 1 && !c.dirty && c.isLarge() }

// isLarge reports whether c is a leaf of large rows. A striped leaf may be as large, but only by its number of rows.
func (c *child) isLarge() bool { return c.bytes > admission.LargeBytes && !c.striped }

func (c *child) largeBytes() int64 {
	if c.isLarge() {
		return c.bytes
	}
	return 0
}

func (c *child) blocks() []block.Ref { return append([]block.Ref{c.ref}, c.deltas...) }

// The stored flags of a child. Decoding refuses any other.
const (
	childDirty = 1 << iota
	childHot
	childHistory
	childStriped
	childPacked
	unknownChildFlags
)

// append encodes a child:
//
//	u8 flags | bytes first key | uvarint blocks | each: uvarint segment, offset, length
//	uvarint delta rows, delta bytes, rows, dead rows, bytes, newest timestamp | statistics
func (c *child) append(dst []byte) []byte {
	var flags byte
	for bit, set := range [...]bool{c.dirty, c.hot, c.history, c.striped, c.packed} {
		if set {
			flags |= 1 << bit
		}
	}
	dst = appendRef(appendUvarints(codec.AppendBytes(append(dst, flags), c.first), int64(1+len(c.deltas))), c.ref)
	for _, ref := range c.deltas {
		dst = appendRef(dst, ref)
	}
	return append(appendUvarints(dst, c.deltaRows, c.deltaBytes, c.rows, c.dead, c.bytes, int64(c.newest)), c.stats...)
}

// view points the child's key and statistics into its encoding, so that their separate copies can be freed.
func (c *child) view(encoded []byte) {
	r := codec.NewReader(encoded[1:])
	c.first, c.stats = r.Bytes(), slices.Clip(encoded[len(encoded)-len(c.stats):])
}

func appendRef(dst []byte, ref block.Ref) []byte {
	return appendUvarints(dst, int64(ref.Segment), int64(ref.Offset), int64(ref.Length))
}

func decodeRef(r *codec.Reader) block.Ref {
	return block.Ref{Segment: block.SegmentID(r.Uvarint()), Offset: uint32(r.Uvarint()), Length: uint32(r.Uvarint())}
}

func appendUvarints(dst []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		dst = binary.AppendUvarint(dst, uint64(n))
	}
	return dst
}

// decodeChild returns a child that refers to the reader's bytes.
func decodeChild(r *codec.Reader, table *row.Format) child {
	flags := r.Byte()
	c := child{page: new(page), dirty: flags&childDirty != 0, hot: flags&childHot != 0, history: flags&childHistory != 0, first: r.Bytes()}
	c.striped, c.packed = flags&childStriped != 0, flags&childPacked != 0
	blocks := r.Count()
	if c.ref = decodeRef(r); flags >= unknownChildFlags || blocks == 0 || c.history && (!c.hot || len(c.first) <= historySuffixBytes) {
		r.Fail()
	}
	for range blocks - 1 {
		c.deltas = append(c.deltas, decodeRef(r))
	}
	for _, count := range [...]*int64{&c.deltaRows, &c.deltaBytes, &c.rows, &c.dead, &c.bytes} {
		*count = int64(r.Uvarint())
	}
	c.newest, c.stats = mvcc.Timestamp(r.Uvarint()), takeStats(r, table)
	return c
}

// summarize returns the pointer to a new parent of children. Its block has yet to be written.
func summarize(children []child, table *row.Format) child {
	sum := child{page: new(page), first: slices.Clone(children[0].first), packed: true}
	all := make([]vector.Stats, len(table.Columns))
	var own []vector.Stats
	for i := range children {
		c := &children[i]
		sum.rows, sum.dead, sum.bytes = sum.rows+c.rows, sum.dead+c.dead, sum.bytes+c.bytes
		sum.newest, sum.dirty, sum.hot = max(sum.newest, c.newest), sum.dirty || c.dirty, sum.hot || c.hot
		sum.packed = sum.packed && c.packed
		own = c.stats.decode(own, table)
		for column := range all {
			all[column].Merge(&own[column])
		}
	}
	sum.stats = encodeStats(all, table)
	return sum
}

// hasForgotten reports whether the subtree holds values of a dropped column that no snapshot can read any more.
func (c *child) hasForgotten(table *row.Format) bool {
	for i, s := range c.stats.decode(nil, table) {
		if table.Columns[i].Forgotten && !s.Min.IsNull() {
			return true
		}
	}
	return false
}
