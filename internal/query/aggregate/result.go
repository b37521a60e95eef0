package aggregate

import (
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Result returns the final result: the keys, and then the calls.
func (a *Aggregator) Result() Batches { return a.resultWithout(nil) }

// resultWithout leaves out the groups that have been merged into others: those whose home is set.
func (a *Aggregator) resultWithout(homes []groupID) Batches {
	return a.eachGroup(func(b *vector.Batch, from, to int) error {
		if homes != nil {
			if b.Live = unmatched(homes[from:to]); !kernel.Any(b.Live) {
				return nil
			}
		}
		b.Columns = a.keysOf(from, to)
		for i := range a.spec.calls {
			v, err := a.finish(&a.spec.calls[i], from, to)
			if err != nil && b.Live != nil {
				v, err = a.finishEach(&a.spec.calls[i], from, b)
			}
			if err != nil {
				return err
			}
			b.Columns = append(b.Columns, v)
		}
		return nil
	})
}

// finishEach is finish for only the live rows of a batch that starts at a group. A part of a sum may overflow where the whole does not.
func (a *Aggregator) finishEach(c *call, from int, b *vector.Batch) (vector.Vector, error) {
	v := vector.WithCapacity(c.result, b.Len)
	for row := range b.Len {
		if !b.Live.Has(row) {
			v.Append(value.Value{})
			continue
		}
		one, err := a.finish(c, from+row, from+row+1)
		if err != nil {
			return v, err
		}
		v.Append(one.Value(0))
	}
	return v, nil
}

// finish returns the results of a call for a range of groups.
func (a *Aggregator) finish(c *call, from, to int) (vector.Vector, error) {
	sources := make([]accumulator, len(c.states))
	for i, position := range c.states {
		sources[i] = unwrapDistinct(a.accumulators[position])
	}
	return c.finish(c, sources, from, to)
}

// finisher turns the accumulators of a call's states into its results, for a range of groups.
type finisher func(c *call, sources []accumulator, from, to int) (vector.Vector, error)

// lastColumn is the finisher of a state that ends with its result.
func lastColumn(_ *call, sources []accumulator, from, to int) (vector.Vector, error) {
	columns := sources[0].export(from, to)
	return columns[len(columns)-1], nil
}

// byGroup returns a finisher that calls result for each group.
func byGroup[A accumulator](result func(source A, id int) value.Value) finisher {
	return func(c *call, sources []accumulator, from, to int) (vector.Vector, error) {
		source := sources[0].(A)
		return columnOf(c.result, from, to, func(id int) value.Value { return result(source, id) }), nil
	}
}

func columnOf(t value.Type, from, to int, valueOf func(id int) value.Value) vector.Vector {
	v := vector.WithCapacity(t, to-from)
	for id := from; id < to; id++ {
		if x := valueOf(id); x.Kind.Integral() && t.Kind.Integral() && v.Nulls == nil {
			v.Ints, v.Len = append(v.Ints, x.Int), v.Len+1
		} else {
			v.Append(x)
		}
	}
	return v
}
