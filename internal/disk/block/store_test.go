package block

import (
	"bytes"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var sample = &Block{Kind: Leaf, Table: 7, FirstKey: []byte("k"), Sections: [][]byte{[]byte("odd"), {}, bytes.Repeat([]byte("text"), 500)}}

func TestEveryByteOfABlockIsChecked(t *testing.T) {
	data := new(Encoder).Encode(sample)
	got, err := decode(data)
	check.OK(t, err)
	check.Equal(t, got, sample)
	check.Equal(t, len(data) < sample.Size()/4, true)
	for at := range data {
		damaged := slices.Clone(data)
		damaged[at] ^= 4
		check.Is(t, Verify(damaged), nil)
		check.Is(t, Verify(data[:at]), nil)
	}
}

func TestASegmentGoesWithItsLastBlockAndReader(t *testing.T) {
	fs := vfs.NewMem()
	// Each block gets a segment of its own.
	s, err := Open(fs, "s", nil, 1)
	check.OK(t, err)
	files := func() int {
		names, err := fs.List("s")
		check.OK(t, err)
		return len(names)
	}
	add := func(b *Batch) Ref {
		ref, err := b.Append(new(Encoder).Encode(sample))
		check.OK(t, err)
		return ref
	}

	b := s.NewBatch()
	freed, kept := add(b), add(b)
	b.Commit()
	unfinished := s.NewBatch()
	add(unfinished)
	pin := s.Pin()
	b = s.NewBatch()
	b.Free(freed)
	live, err := b.Prepare()
	check.OK(t, err)
	check.Equal(t, live, map[SegmentID]int64{freed.Segment: 0})
	b.Commit()
	_, err = s.Read(freed, nil)
	check.OK(t, err)
	pin.Release()
	_, err = s.Read(freed, nil)
	check.Is(t, err, ErrGone)
	check.Equal(t, files(), 2)
	check.OK(t, s.Close())

	_, err = Open(fs, "s", map[SegmentID]int64{freed.Segment: 1}, 1)
	check.Is(t, err, errs.ErrCorrupt, "missing")
	s, err = Open(fs, "s", map[SegmentID]int64{kept.Segment: int64(kept.Length)}, 1)
	check.OK(t, err)
	check.Equal(t, files(), 1)
	got, err := s.Read(kept, nil)
	check.OK(t, err)
	check.Equal(t, got, sample)
}

func decode(data []byte) (*Block, error) { return new(Buffer).decode(data, true) }
