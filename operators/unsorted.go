package operators

import (
	"runtime"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
)

// mostSortedBytes keeps the rows that are sorted together within the 32-bit offsets of a vector.
const mostSortedBytes = 1 << 31

// unsortedRows is the last rows of a sorter. Their grant allows for a copy.
type unsortedRows struct {
	*vector.Batch
	grant *tempfile.Grant
}

// holdUnsorted adds a plain batch without a mask, and takes over its grant.
func (r *runs) holdUnsorted(b *vector.Batch, grant *tempfile.Grant) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unsorted = append(r.unsorted, unsortedRows{b, grant})
}

// sortHeld makes as few runs of the unsorted rows as it can, which often leaves nothing to merge.
func (r *runs) sortHeld() error {
	for len(r.unsorted) > 0 {
		count, bytes := 1, r.unsorted[0].Size()
		for ; count < len(r.unsorted) && bytes+r.unsorted[count].Size() < mostSortedBytes; count++ {
			bytes += r.unsorted[count].Size()
		}
		parts := r.unsorted[:count]
		all := r.concatenate(parts)
		r.unsorted = r.unsorted[count:]
		order, err := sortOrder(r.ctx, all, r.keys, 0, r.wanted)
		if err != nil {
			return err
		}
		for i := range parts {
			parts[i].Batch = nil
			parts[i].grant.Set(0)
		}
		parts[0].grant.Set(int64(all.Size() + 4*len(order)))
		r.held = append(r.held, releasing(parts[0].grant, r.inOrder(all, order)))
	}
	return nil
}

func (r *runs) concatenate(parts []unsortedRows) *vector.Batch {
	if len(parts) == 1 {
		return parts[0].Batch
	}
	pieces := make([]piece, len(parts))
	for i, part := range parts {
		pieces[i] = piece{part.Batch, 0, part.Len}
		defer part.Recycle()
	}
	return gather(r.types, pieces)
}

// inOrder returns the listed rows of b. It copies several batches at a time, on all cores, and at the end recycles b.
func (r *runs) inOrder(b *vector.Batch, order []int32) batches {
	left := slices.Collect(batchesOf(b, order))
	return concat(func() batches {
		lists := left[:min(len(left), aheadPerWorker*runtime.GOMAXPROCS(0))]
		if left = left[len(lists):]; len(lists) == 0 {
			b.Recycle()
			return nil
		}
		picked := make([]*vector.Batch, len(lists))
		if err := r.inParallel(len(lists)*len(lists[0]), len(lists), func(i int) error { picked[i] = pick(b, lists[i]); return nil }); err != nil {
			return failure(err)
		}
		return replay(picked)
	})
}
