package btree

import (
	"encoding/binary"
	"slices"

	"github.com/kivi-engine/kivi/internal/binread"
	"github.com/kivi-engine/kivi/internal/block"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/row"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/vector"
)

// child is a pointer to a node, and a summary of everything below it, deltas included.
type child struct {
	page *page
	// first is at most every key below, and above every key to the left.
	first []byte
	ref   block.Ref
	// deltas belong to a leaf, and are oldest first.
	deltas                []block.Ref
	deltaRows, deltaBytes int64

	// dead counts the tombstones and the versions that are known to be replaced.
	rows, dead, bytes int64
	newest            mvcc.Timestamp
	// dirty says that there are deltas, tombstones or old versions.
	dirty bool
	// stats may lack the last columns: see vector.StatsAt.
	stats []vector.Stats
}

func (c *child) blocks() []block.Ref { return append([]block.Ref{c.ref}, c.deltas...) }

// Flags that this release does not know are refused.
const childDirty = 1

const (
	statsHaveNull = 1 << iota
	statsHaveBounds
)

// boundBytes is what statistics keep of a string.
const boundBytes = 32

// append encodes a child:
//
//	u8 flags | bytes first key | uvarint blocks | each: uvarint segment, offset, length
//	uvarint delta rows, delta bytes, rows, dead rows, bytes, newest timestamp, columns
//	each column: uvarint id | u8 flags | min and max, as varints or bytes, if it has bounds
func (c *child) append(dst []byte, table *row.Format) []byte {
	var flags byte
	if c.dirty {
		flags = childDirty
	}
	dst = appendUvarints(binread.AppendBytes(append(dst, flags), c.first), int64(1+len(c.deltas)))
	for _, ref := range c.blocks() {
		dst = appendUvarints(dst, int64(ref.Segment), int64(ref.Offset), int64(ref.Length))
	}
	dst = appendUvarints(dst, c.deltaRows, c.deltaBytes, c.rows, c.dead, c.bytes, int64(c.newest), int64(len(c.stats)))
	for i, s := range c.stats {
		dst = appendStats(appendUvarints(dst, int64(table.Columns[i].ID)), s)
	}
	return dst
}

func appendUvarints(dst []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		dst = binary.AppendUvarint(dst, uint64(n))
	}
	return dst
}

func appendStats(dst []byte, s vector.Stats) []byte {
	var flags byte
	if s.HasNull {
		flags = statsHaveNull
	}
	switch {
	case s.Min.IsNull():
		return append(dst, flags)
	case s.Min.Kind.Variable():
		return binread.AppendBytes(binread.AppendBytes(append(dst, flags|statsHaveBounds), s.Min.Data), s.Max.Data)
	default:
		return binary.AppendVarint(binary.AppendVarint(append(dst, flags|statsHaveBounds), s.Min.Int), s.Max.Int)
	}
}

// decodeChild returns a child that views the reader's bytes.
func decodeChild(r *binread.Reader, table *row.Format) child {
	flags := r.Byte()
	c := child{page: new(page), dirty: flags == childDirty, first: r.Bytes()}
	refs := make([]block.Ref, r.Count())
	for i := range refs {
		refs[i] = block.Ref{Segment: block.SegmentID(r.Uvarint()), Offset: uint32(r.Uvarint()), Length: uint32(r.Uvarint())}
	}
	for _, count := range []*int64{&c.deltaRows, &c.deltaBytes, &c.rows, &c.dead, &c.bytes} {
		*count = int64(r.Uvarint())
	}
	c.newest = mvcc.Timestamp(r.Uvarint())
	columns := r.Count()
	if columns < table.ColumnsAt(1) || columns > len(table.Columns) || flags > childDirty || len(refs) == 0 {
		r.Fail()
		return c
	}
	c.ref, c.deltas, c.stats = refs[0], refs[1:], make([]vector.Stats, columns)
	for i, column := range table.Columns[:columns] {
		if schema.ColumnID(r.Uvarint()) != column.ID {
			r.Fail()
		}
		flags := r.Byte()
		if c.stats[i].HasNull = flags&statsHaveNull != 0; flags&statsHaveBounds != 0 {
			c.stats[i].Min, c.stats[i].Max = decodeBound(r, column.Type), decodeBound(r, column.Type)
		}
	}
	return c
}

func decodeBound(r *binread.Reader, t value.Type) value.Value {
	if t.Kind.Variable() {
		return value.Value{Type: t, Data: r.Bytes()}
	}
	return value.Value{Type: t, Int: r.Varint()}
}

// detach gives statistics their own memory, and widens long strings to short bounds.
func detach(stats []vector.Stats) {
	for i := range stats {
		s := &stats[i]
		s.Min.Data = slices.Clone(s.Min.Data[:min(len(s.Min.Data), boundBytes)])
		if len(s.Max.Data) > boundBytes {
			if above := key.PrefixEnd(s.Max.Data[:boundBytes]); above != nil {
				s.Max.Data = above
			}
		}
		s.Max.Data = slices.Clone(s.Max.Data)
	}
}

// summarize returns a parent's pointer to some children, still without a block.
func summarize(children []child, table *row.Format) child {
	sum := child{page: new(page), first: slices.Clone(children[0].first), stats: make([]vector.Stats, len(table.Columns))}
	for i := range children {
		c := &children[i]
		sum.rows, sum.dead, sum.bytes = sum.rows+c.rows, sum.dead+c.dead, sum.bytes+c.bytes
		sum.newest, sum.dirty = max(sum.newest, c.newest), sum.dirty || c.dirty
		for column := range sum.stats {
			sum.stats[column].Merge(new(vector.StatsAt(c.stats, column)))
		}
	}
	detach(sum.stats)
	return sum
}

// hasForgotten reports whether there are values of a column that nobody can read.
func (c *child) hasForgotten(table *row.Format) bool {
	for i := range c.stats {
		if table.Columns[i].Forgotten && !c.stats[i].Min.IsNull() {
			return true
		}
	}
	return false
}
