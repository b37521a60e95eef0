package operators

import (
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// mergeBySorting is mergeGroups for groups whose values may not fit in memory. The values of each median, mode or string_agg go through an
// external sort, and their results are merged with the other states of their groups.
func (j job) mergeBySorting(spec *aggregate.Spec, in batches) batches {
	reduction := aggregate.NewReduction(spec, j.Space().Budget())
	var sorters []*sorter
	for _, s := range reduction.Sorts {
		exprs, order := make([]*expr.Expr, len(s.Types)), make([]sortKey, s.SortedBy)
		for i, c := range numbered(s.Types) {
			exprs[i] = expr.Column(i, c.Type, c.Name)
		}
		for i := range order {
			order[i] = sortKey{Output: i, NullsFirst: true}
		}
		sorters = append(sorters, j.newFullSorter(exprs, order))
	}
	others := apply(in, func(b *vector.Batch) (*vector.Batch, error) {
		for i, s := range reduction.Sorts {
			if err := drain(j.ctx, s.Unpack(b), sorters[i].consume); err != nil {
				return nil, err
			}
		}
		return reduction.Strip(b), nil
	})
	return j.mergeGroups(reduction.Rest, then(others, func() batches {
		// What the sorters still hold goes to disk, which leaves the memory to one merge at a time.
		for _, s := range sorters {
			if err := s.spill(); err != nil {
				return failure(err)
			}
		}
		next := -1
		return concat(func() batches {
			if next++; next == len(sorters) {
				return nil
			}
			if err := sorters[next].finish(); err != nil {
				return failure(err)
			}
			return reduction.Sorts[next].Reduce(sorters[next].runs.merge())
		})
	}))
}
