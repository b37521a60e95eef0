package aggregate

import (
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

func (a *Aggregator) sizeWithoutValues() int64 {
	size := a.Size()
	for _, acc := range a.accumulators {
		if d, ok := acc.(*distinct); ok && d.seen.End() > minRisingGroups {
			size -= int64(d.seen.Size())
		}
	}
	return size
}

// finishDistinct merges all groups into the first worker, and aggregates there each DISTINCT value that no earlier worker has.
func finishDistinct(ctx context.Context, f *expr.Frame, workers []*Aggregator) (Batches, error) {
	first := workers[0]
	for _, w := range workers[1:] {
		homes := make([]groupID, w.groups.End())
		first.Expect(w)
		err := drain(ctx, w.eachGroup(func(b *vector.Batch, from, to int) error {
			b.Columns = append(w.keysOf(from, to), statesOf(w.accumulators, from, to)...)
			ids, err := first.merge(f, b)
			copy(homes[from:to], ids)
			return err
		}))
		if err != nil {
			return nil, err
		}
		for _, acc := range w.accumulators {
			if d, ok := acc.(*distinct); ok {
				d.renumberOwners(homes)
			}
		}
	}
	for i, acc := range first.accumulators {
		d, ok := acc.(*distinct)
		if !ok {
			continue
		}
		var others []pairs
		for _, w := range workers[1:] {
			others = append(others, w.accumulators[i].(*distinct).pairs)
		}
		if err := d.takeValues(ctx, f, others); err != nil {
			return nil, err
		}
	}
	return first.Result(), nil
}

// renumberOwners gives each pair the group that homes has for its own.
func (p pairs) renumberOwners(homes []groupID) {
	if keys := p.seen.Keys(); len(keys) > len(p.types) {
		owners := keys[len(p.types)]
		for pair, id := range owners.Ints {
			owners.Ints[pair] = int64(homes[id])
		}
		p.seen.replaceKey(len(p.types), owners)
	}
}

// takeValues aggregates the values of other workers, whose groups have d's numbers. It adds them to its own only if those can't be searched.
func (d *distinct) takeValues(ctx context.Context, f *expr.Frame, others []pairs) error {
	searched := []*Groups{d.seen}
	apart := !slices.ContainsFunc(others, func(p pairs) bool { return !d.seen.searchable(p.seen) })
	for _, other := range others {
		var homes []groupID
		for j := 0; apart && j < len(searched); j++ {
			if j > 0 && !searched[j].searchable(other.seen) {
				searched[j].reserve(0)
			}
			found, err := searched[j].overlap(ctx, other.seen)
			if homes = addHomes(homes, found); err != nil {
				return err
			}
		}
		values := pager{next: 1, end: other.seen.End(), columns: len(other.types)}
		err := drain(ctx, values.batches(func(b *vector.Batch, from, to int) error {
			for c := range other.types {
				b.Columns = append(b.Columns, other.seen.Keys()[c].Slice(from, to))
			}
			f.Load(b)
			ids := expr.Zeros[groupID](f, b.Len)
			for row := range ids {
				ids[row] = groupID(other.owner(from + row))
			}
			if !apart {
				return d.scatter(f, ids, b.Vectors())
			}
			return d.scatterFresh(f, ids, b.Vectors(), unmatched(homes[from:to]))
		}))
		if searched = append(searched, other.seen); err != nil {
			return err
		}
	}
	return nil
}
