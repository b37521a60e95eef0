package aggregate

import (
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// Merging the workers of a query by their partial results takes one core, and copies every group. But if there is no other input, it is
// enough to know which groups, or which DISTINCT values, several workers have. All cores can search for those.

// Finish returns the final result of workers that have seen all rows between them, and are of no use afterwards. It returns nil, and has
// changed nothing, if they are better merged. fits reports whether the first worker may grow to a size.
func Finish(ctx context.Context, workers []*Aggregator, fits func(bytes int64) bool) (Batches, error) {
	first, f := workers[0], expr.NewFrame(ctx)
	defer f.Release()
	distincts, spreads := 0, 0
	for _, acc := range first.accumulators {
		_, isDistinct := acc.(*distinct)
		_, isSpreading := acc.(spreading)
		distincts, spreads = distincts+int(kernel.Bit(isDistinct)), spreads+int(kernel.Bit(isSpreading))
	}
	if spreads == 0 && allSearchable(workers) {
		return finishApart(ctx, &f, workers)
	}
	var bytes int64
	for _, w := range workers[1:] {
		bytes += w.sizeWithoutValues()
	}
	if len(workers) == 1 || distincts == 0 || spreads > distincts || !fits(first.Size()+bytes) {
		return nil, nil
	}
	return finishDistinct(ctx, &f, workers)
}

func allSearchable(workers []*Aggregator) bool {
	for i, w := range workers {
		if slices.ContainsFunc(workers[:i], func(earlier *Aggregator) bool { return !earlier.groups.searchable(w.groups) }) {
			return false
		}
	}
	return true
}

// finishApart merges each group into the first worker that has it too. Each worker then returns the groups that it was the first to have.
func finishApart(ctx context.Context, f *expr.Frame, workers []*Aggregator) (Batches, error) {
	var results []Batches
	for i, w := range workers {
		var homes []groupID
		for _, earlier := range workers[:i] {
			found, err := earlier.groups.overlap(ctx, w.groups)
			if homes = addHomes(homes, found); err == nil {
				err = earlier.takeStates(ctx, f, w, found)
			}
			if err != nil {
				return nil, err
			}
		}
		results = append(results, w.resultWithout(homes))
	}
	return inTurn(results), nil
}

// addHomes adds the groups that a search has found to those of earlier searches, if any, and clears the ones in found that those have too.
func addHomes(homes, found []groupID) []groupID {
	if homes == nil {
		return found
	}
	for id, home := range homes {
		if home == noGroup {
			homes[id] = found[id]
		} else {
			found[id] = noGroup
		}
	}
	return homes
}

// takeStates merges the state of each group of other into the group that homes gives for it, if any.
func (a *Aggregator) takeStates(ctx context.Context, f *expr.Frame, other *Aggregator, homes []groupID) error {
	return drain(ctx, other.eachGroup(func(b *vector.Batch, from, to int) error {
		if unmatched(homes[from:to]).Count() == b.Len {
			return nil
		}
		b.Columns = statesOf(other.accumulators, from, to)
		f.Load(b)
		return a.mergeStates(f, homes[from:to], b.Vectors())
	}))
}

func drain(ctx context.Context, work Batches) error {
	for wait.Yield(ctx) == nil {
		if b, err := work(); b == nil || err != nil {
			return err
		}
	}
	return ctx.Err()
}
