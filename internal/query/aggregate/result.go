package aggregate

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Result returns the final result: the keys, and then the calls.
func (a *Aggregator) Result() Batches {
	return a.eachGroup(func(b *vector.Batch, from, to int) error {
		for i := range a.spec.calls {
			v, err := a.finish(&a.spec.calls[i], from, to)
			if err != nil {
				return err
			}
			b.Columns = append(b.Columns, v)
		}
		return nil
	})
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
