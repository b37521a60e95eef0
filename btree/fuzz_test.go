package btree

import (
	"fmt"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// specimen is a tree with every kind of block, and with NULLs, old versions and tombstones.
type specimen struct {
	*Tree
	// blocks has the sections of its blocks, each after its length.
	blocks map[block.Kind][][]byte
	// leaf is one of its leaves.
	leaf *Leaf
}

func newSpecimen(f *testing.F) specimen {
	definition, err := schema.New("t", []schema.Column{
		{Name: "id", Type: value.Type{Kind: value.Int64}},
		{Name: "name", Type: value.Type{Kind: value.String}},
		{Name: "amount", Type: value.Type{Kind: value.Float64}},
	}, []string{"id"})
	check.OK(f, err)
	table := row.NewFormat(definition)
	amounts := []value.Value{{}, value.OfFloat(2.5)}
	version := func(id int64, commit mvcc.Timestamp) mvcc.Version {
		data := table.Start(nil, 0)
		for i, v := range []value.Value{value.OfInt(id), value.OfString(fmt.Sprint("name ", id%3)), amounts[id%2]} {
			data = table.Set(data, i, v)
		}
		return mvcc.Version{Key: table.AppendKey(nil, data), Commit: commit, Row: data}
	}
	first := versionList{version(3, 5), {Key: version(4, 0).Key, Commit: 6}}
	for id := range int64(40) {
		first = append(first, version(id, 2))
	}
	slices.SortFunc(first, mvcc.Compare)
	blocks, err := block.Open(vfs.NewMem(), "segments", nil, 1<<20)
	check.OK(f, err)
	forest := NewForest(blocks, Shape{LeafBytes: 4 << 10, LeafRows: 16, Fanout: 4}, 0)
	s, edit := specimen{Tree: forest.Empty(table), blocks: map[block.Kind][][]byte{}}, forest.Edit(f.Context())
	for _, versions := range []versionList{first[12:], first[:12], {version(7, 8), version(38, 8)}} {
		s.Tree, err = edit.Update(s.Tree, versions, Retention{GCWatermark: 1})
		check.OK(f, err)
	}
	check.OK(f, s.walk(&s.root, s.height, func(c *child, leaf bool) error {
		for _, ref := range c.blocks() {
			b, err := blocks.Read(ref, nil)
			check.OK(f, err)
			var joined []byte
			for _, section := range b.Sections {
				joined = codec.AppendBytes(joined, section)
			}
			s.blocks[b.Kind] = append(s.blocks[b.Kind], joined)
		}
		if leaf && s.leaf == nil {
			s.leaf, err = s.readLeaf(c)
		}
		return err
	}))
	return s
}

func (s specimen) fuzz(f *testing.F, kind block.Kind, decode func(*testing.T, *block.Block)) {
	check.Equal(f, len(s.blocks[kind]) > 0, true)
	for _, joined := range s.blocks[kind] {
		f.Add(joined)
	}
	f.Fuzz(func(t *testing.T, joined []byte) {
		b := &block.Block{Kind: kind}
		for r := codec.NewReader(joined); r.Len() > 0; {
			section := r.Bytes()
			b.Sections = append(b.Sections, append(rawbytes.Aligned(len(section))[:0], section...))
		}
		decode(t, b)
	})
}

// readEveryValue uses a leaf as a point read and a scan do.
func readEveryValue(t *testing.T, l *Leaf) {
	for i := range l.Len {
		if data := l.row(i).Encoded(l.table); data != nil {
			check.OK(t, l.table.Check(data))
		}
		if at, found := l.Seek(l.keyAt(i)); found {
			check.Equal(t, l.keyAt(at), l.keyAt(i))
			l.VersionAt(at, 3)
		}
	}
	from, to := l.Rows(key.Range{From: l.keyAt(l.Len / 2)})
	for _, snapshot := range []mvcc.Timestamp{3, mvcc.Latest} {
		check.Equal(t, l.VisibleIn(nil, from, to, snapshot).Count() <= to-from, true)
	}
}

func FuzzLeaf(f *testing.F) {
	s := newSpecimen(f)
	s.fuzz(f, block.Leaf, func(t *testing.T, b *block.Block) {
		// Constant columns take no space, so a few bytes can be very many rows.
		if l, err := decodeLeaf(b.Sections, s.table); err == nil && l.Len < 1<<12 {
			readEveryValue(t, l)
		}
	})
}

func FuzzStripedLeaf(f *testing.F) {
	s := newSpecimen(f)
	s.fuzz(f, block.StripedLeaf, func(t *testing.T, b *block.Block) {
		if len(b.Sections) != 3 {
			return
		}
		blocks, err := block.Open(vfs.NewMem(), "segments", nil, 1<<20)
		check.OK(t, err)
		tree, c := NewForest(blocks, DefaultShape, 0).Empty(s.table), &child{page: new(page), striped: true}
		c.ref, err = blocks.NewBatch().Append(new(block.Encoder).EncodePaged(b.Kind, s.table.ID, nil, b.Sections[0], b.Sections[2]))
		check.OK(t, err)
		if h := new(stripedHead); tree.readHead(c, h) != nil || h.Rows >= 1<<12 {
			return
		}
		if v, err := tree.peek(c, s.leaf.keyAt(0), 3); err == nil && v.Exists() {
			check.OK(t, s.table.Check(v.Data))
		}
		if l, err := tree.readLeaf(c); err == nil {
			readEveryValue(t, l)
		}
	})
}

func FuzzDelta(f *testing.F) {
	s := newSpecimen(f)
	s.fuzz(f, block.Delta, func(t *testing.T, b *block.Block) {
		versions, watermark, err := decodeDelta(nil, b, s.table)
		if err != nil {
			return
		}
		slices.SortFunc(versions, mvcc.Compare)
		merged, err := mergeLeaf(s.table, s.leaf, versions, watermark)
		check.OK(t, err)
		if merged.Len > 0 {
			readEveryValue(t, merged)
		}
	})
}

func FuzzBranch(f *testing.F) {
	s := newSpecimen(f)
	s.fuzz(f, block.Branch, func(t *testing.T, b *block.Block) {
		decoded, err := decodeBranch(b, s.table)
		if err != nil {
			return
		}
		summarize(decoded.children, s.table)
		for _, c := range decoded.children {
			at := decoded.route(c.first)
			decoded.bounds(at, at)
			r := codec.NewReader(c.append(nil))
			check.Equal(t, decodeChild(&r, s.table), c)
		}
	})
}

// Whatever a root points to, a read of it gives a row or an error.
func FuzzRoot(f *testing.F) {
	s := newSpecimen(f)
	f.Add(s.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		tree, err := s.forest.Decode(s.table, data)
		if err != nil {
			return
		}
		if v, err := tree.Get(s.leaf.keyAt(0), mvcc.Latest); err == nil && v.Exists() {
			check.OK(t, s.table.CheckWrite(s.leaf.keyAt(0), v.Encoded(s.table)))
		}
	})
}
