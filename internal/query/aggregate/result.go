package aggregate

import (
	"fmt"
	"math/big"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Result returns the final result: the keys, and then the calls.
func (a *Aggregator) Result() Batches {
	return a.eachGroup(func(b *vector.Batch, from, to int) error {
		for _, c := range a.spec.calls {
			states := unwrapDistinct(a.accumulators[c.state]).export(from, to)
			if st := a.spec.states[c.state]; st.kind == sumState {
				var fits bool
				counts := unwrapDistinct(a.accumulators[c.count]).export(from, to)[0].Ints
				if states[0], fits = c.finishSums(states, counts, st.arg.Type); !fits {
					return fmt.Errorf("overflow in %.200s: the sum does not fit the type %s; CAST its argument to DOUBLE", c.text, c.result)
				}
			}
			b.Columns = append(b.Columns, states[0])
		}
		return nil
	})
}

// finishSums turns exported sums into the results of sum or avg, and reports whether all fit.
func (c *call) finishSums(states []vector.Vector, counts []int64, of value.Type) (v vector.Vector, fits bool) {
	v = states[len(states)-1]
	switch {
	case c.result == timestampType:
		for i, count := range counts {
			if v.Ints[i], fits = meanTimestamp(states[0].Ints[i], v.Ints[i], max(count, 1), of.Kind); !fits {
				return v, false
			}
		}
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
		} else if c.name == "avg" && c.result == floatType {
			v.Floats[i] /= float64(count) * float64(value.Pow10[of.Scale])
		}
	}
	return v, true
}

// meanTimestamp returns the average of some dates or timestamps from their sum, rounded as DuckDB rounds it.
func meanTimestamp(wraps, low, count int64, of value.Kind) (micros int64, fits bool) {
	sum := big.NewInt(wraps)
	if sum.Lsh(sum, 64).Add(sum, big.NewInt(low)); of == value.Date {
		sum.Mul(sum, big.NewInt(value.MicrosPerDay))
	}
	mean, rest := sum.QuoRem(sum, big.NewInt(count), new(big.Int))
	if rest.Int64() > count/2 {
		mean.Add(mean, big.NewInt(1))
	}
	return mean.Int64(), mean.IsInt64()
}
