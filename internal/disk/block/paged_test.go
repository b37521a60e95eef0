package block

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestAPagedBlockIsReadAndCheckedInParts(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	s, err := Open(vfs.NewMem(), "s", nil, 1<<30)
	check.OK(t, err)
	batch, buffer, p := s.NewBatch(), new(Buffer), Paged{}
	for range 200 {
		content := make([]byte, 2+rng.IntN(20*pageBytes))
		for i := range content {
			content[i] = byte(rng.Uint32())
		}
		head, body := content[:len(content)/4], content[len(content)/4:]
		data := new(Encoder).EncodePaged(StripedLeaf, 7, []byte("k"), head, body)
		check.OK(t, Verify(data))
		damaged := rng.IntN(len(data))
		data[damaged] ^= 1
		ref, err := batch.Append(data)
		check.OK(t, err)

		err = s.ReadPaged(ref, &p)
		if damaged -= len(data) - len(body); damaged < 0 || len(data) <= usualHeadBytes {
			check.Is(t, err, errs.ErrCorrupt)
			continue
		}
		check.OK(t, err)
		check.Equal(t, p.Head, head)
		check.Is(t, s.ReadExtents(ref, &p, []Extent{{From: damaged, To: damaged + 1}}, buffer), errs.ErrCorrupt)
		check.Is(t, s.ReadExtents(ref, &p, []Extent{{To: len(body) + 1}}, buffer), errs.ErrCorrupt)

		// The pages before the damage are sound.
		bounds := make([]int, 6)
		for i := range bounds {
			bounds[i] = rng.IntN(damaged/pageBytes*pageBytes + 1)
		}
		slices.Sort(bounds)
		extents := []Extent{{From: bounds[0], To: bounds[1]}, {From: bounds[4], To: bounds[5]}, {From: bounds[2], To: bounds[3]}}
		check.OK(t, s.ReadExtents(ref, &p, extents, buffer))
		for _, e := range extents {
			check.Equal(t, string(e.Data), string(body[e.From:e.To]))
		}
	}
}
