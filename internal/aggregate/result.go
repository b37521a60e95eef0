package aggregate

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/value"
	"github.com/kivi-engine/kivi/internal/valueset"
	"github.com/kivi-engine/kivi/internal/vector"
)

// Result gives the final result: the keys, and then the calls.
func (a *Aggregator) Result() Batches {
	return a.eachGroup(func(b *vector.Batch, from, to int) error {
		for _, c := range a.spec.calls {
			states := settled(a.accumulators[c.state]).export(from, to)
			if st := a.spec.states[c.state]; st.kind == sumState {
				var fits bool
				counts := settled(a.accumulators[c.count]).export(from, to)[0].Ints
				if states[0], fits = c.finishSums(states, counts, st.arg.Type.Scale); !fits {
					return fmt.Errorf("overflow in %.200s: the sum does not fit the type %s; CAST its argument to DOUBLE", c.text, c.result)
				}
			}
			b.Columns = append(b.Columns, states[0])
		}
		return nil
	})
}

// finishSums turns exported sums into the results of sum or avg, and reports whether all fit.
func (c *call) finishSums(states []vector.Vector, counts []int64, scale uint8) (v vector.Vector, fits bool) {
	v = states[len(states)-1]
	switch {
	case c.result != floatType:
		least, greatest := valueset.Limits(c.result.Kind)
		for i, low := range v.Ints {
			if states[0].Ints[i] != 0 || low < least || low > greatest {
				return v, false
			}
		}
	case v.Type != floatType:
		v = vector.Vector{Len: v.Len, Floats: make([]float64, v.Len)}
		for i, low := range states[1].Ints {
			v.Floats[i] = float64(states[0].Ints[i])*(1<<64) + float64(low)
		}
	}
	v.Type = c.result
	for i, count := range counts {
		if count == 0 {
			if v.Nulls == nil {
				v.Nulls = vector.NewMask(v.Len)
			}
			v.Nulls.Set(i)
		} else if c.name == "avg" {
			v.Floats[i] /= float64(count) * float64(value.Pow10[scale])
		}
	}
	return v, true
}
