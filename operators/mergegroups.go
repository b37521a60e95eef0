package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
)

// mergeGroups merges partial results, and returns each group's final result.
func (j job) mergeGroups(spec *aggregate.Spec, in batches) batches {
	return j.mergeGroupsIn(j.newGrouper(spec), spec, in)
}

// mergeGroupsIn is mergeGroups with an empty grouper to start with.
func (j job) mergeGroupsIn(g *grouper, spec *aggregate.Spec, in batches) batches {
	result := (*aggregate.Aggregator).Result
	return j.mergeInMemory(g, spec, in, result, func(all batches) batches {
		withoutDistinct := spec.WithoutDistinct()
		if withoutDistinct == nil {
			return j.mergeOnDisk(spec, all, result, 0)
		}
		if spec.Holistic() {
			// This leaves the buckets below no state that could make one group outgrow memory.
			return j.mergeBySorting(spec, all)
		}
		// One group may have more DISTINCT values than fit in memory. So the buckets are chosen by those values too, and the aggregates of
		// the buckets are merged in a second step.
		return j.mergeGroups(withoutDistinct, j.mergeOnDisk(spec, all, (*aggregate.Aggregator).PartialWithoutDistinct, 0))
	})
}

// mergeInMemory merges a partial result, whose batches need be valid only until the next, and returns the groups in the given form. If they do not fit, it passes a partial result that is
// equivalent to all of in to overflow, and returns that function's result. If one group alone does not fit, form must be the final result.
func (j job) mergeInMemory(g *grouper, spec *aggregate.Spec, in batches, form func(*aggregate.Aggregator) batches, overflow func(batches) batches) batches {
	for merged := false; wait.Yield(j.ctx) == nil; merged = true {
		b, err := in()
		switch {
		case err != nil:
			return failure(err)
		case b == nil:
			return g.emit(form)
		case b.Rows() == 0:
			continue
		case !merged || g.grant.Grow(g.Size()):
		case !g.Divisible() && !g.Oversized():
		default:
			if !g.Divisible() {
				overflow = func(all batches) batches { return j.mergeBySorting(spec, all) }
			}
			rest := then(replay([]*vector.Batch{b}), func() batches { return in })
			return overflow(then(g.emit((*aggregate.Aggregator).Partial), func() batches { return rest }))
		}
		if err := g.merge(b); err != nil {
			return failure(err)
		}
	}
	return failure(j.ctx.Err())
}

// mergeOnDisk partitions a partial result into buckets, and merges one bucket at a time. A bucket that is still too large is partitioned
// again. A frequent key does no harm, since its rows merge into one.
func (j job) mergeOnDisk(spec *aggregate.Spec, in batches, form func(*aggregate.Aggregator) batches, round int) batches {
	identity := spec.Identity()
	buckets, err := j.spillToBuckets(in, spec.PartialTypes(), round, func(b *vector.Batch) (keys []*vector.Vector, _ error) {
		for _, position := range identity {
			keys = append(keys, &b.Columns[position])
		}
		return keys, nil
	})
	if err != nil {
		return failure(err)
	}
	buckets = slices.DeleteFunc(buckets, func(bucket *tempfile.Run) bool { return bucket == nil })
	return concat(func() batches {
		if len(buckets) == 0 {
			return nil
		}
		bucket := buckets[0]
		buckets = buckets[1:]
		return j.mergeInMemory(j.newGrouper(spec), spec, bucket.Transient(), form, func(all batches) batches { return j.mergeOnDisk(spec, all, form, round+1) })
	})
}
