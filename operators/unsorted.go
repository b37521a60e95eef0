package operators

import (
	"runtime"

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

// sortHeld makes as few runs of the unsorted rows as it can. All cores can share in one sort, but not in a merge.
func (r *runs) sortHeld() error {
	for len(r.unsorted) > 0 {
		count, bytes := 1, r.unsorted[0].Size()
		for ; count < len(r.unsorted) && bytes+r.unsorted[count].Size() < mostSortedBytes; count++ {
			bytes += r.unsorted[count].Size()
		}
		parts := r.unsorted[:count]
		all, err := r.concatenate(parts)
		if r.unsorted = r.unsorted[count:]; err != nil {
			return err
		}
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

func (r *runs) concatenate(parts []unsortedRows) (*vector.Batch, error) {
	if len(parts) == 1 {
		return parts[0].Batch, nil
	}
	all := vector.NewBatch(numbered(r.types))
	for _, part := range parts {
		all.Len += part.Len
	}
	return all, r.inParallel(all.Len, len(all.Columns), func(c int) error {
		v, bytes := &all.Columns[c], 0
		for _, part := range parts {
			bytes += len(part.Columns[c].Data)
		}
		v.Grow(all.Len, bytes)
		for _, part := range parts {
			v.AppendRange(&part.Columns[c], 0, part.Len)
			part.Columns[c].Recycle()
		}
		return nil
	})
}

// inOrder returns the listed rows of b. It copies several batches at a time, on all cores, and at the end recycles b.
func (r *runs) inOrder(b *vector.Batch, order []int32) batches {
	columns, widest := b.Vectors(), 0
	for _, v := range columns {
		widest += 8 + longestEntry(v)
	}
	return concat(func() batches {
		var lists [][]int32
		rows := 0
		for len(order) > 0 && len(lists) < aheadPerWorker*runtime.GOMAXPROCS(0) {
			count := min(len(order), batchRows, batchBytes/max(widest, 1))
			if count < min(len(order), batchRows/4) {
				// Adding up the lengths costs a cache miss for each, but a few long strings must not make all batches small.
				count, _ = tempfile.Fit(columns, order[:min(len(order), batchRows)], batchBytes)
			}
			lists, order, rows = append(lists, order[:count]), order[count:], rows+count
		}
		picked := make([]*vector.Batch, len(lists))
		if err := r.inParallel(rows, len(lists), func(i int) error { picked[i] = pick(b, lists[i]); return nil }); err != nil {
			return failure(err)
		} else if rows == 0 {
			b.Recycle()
			return nil
		}
		return replay(picked)
	})
}
