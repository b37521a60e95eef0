package aggregate

import (
	"fmt"
	"math"
	"math/big"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

func checkSum(c Call) (value.Type, error) {
	t := c.Args[0].Type
	switch t.Kind {
	case value.Bool:
		return intType, nil
	case value.Decimal:
		t.Kind = value.WideDecimal
	}
	return t, c.expectNumber(0)
}

func checkAverage(c Call) (value.Type, error) {
	if kind := c.Args[0].Type.Kind; kind == value.Date || kind == value.Timestamp {
		return timestampType, nil
	}
	if c.Args[0].Type.Kind == value.Interval {
		return c.Args[0].Type, nil
	}
	_, err := checkSum(c)
	return floatType, err
}

func planSum(average bool) planner {
	return func(c Call) ([]state, finisher, error) {
		arg := c.Args[0]
		if arg.Type.Kind == value.Interval {
			return planIntervalMean(arg)
		}
		sums := state{kind: "sum", args: []*expr.Expr{arg}, columns: []value.Type{intType, intType}}
		sums.start = func(setting) accumulator { return &intSums{} }
		if arg.Type == floatType {
			sums.columns, sums.start = []value.Type{floatType}, func(setting) accumulator { return &floatSums{} }
		}
		return []state{sums, countState(arg)}, finishSums(arg.Type, average), nil
	}
}

// finishSums is the finisher of sum and avg of a type. Its sources are the sums and the counts.
func finishSums(of value.Type, average bool) finisher {
	return func(c *call, sources []accumulator, from, to int) (v vector.Vector, _ error) {
		counts, fits := sources[1].export(from, to)[0].Ints, true
		if sums, ok := sources[0].(*intSums); ok {
			v, fits = convertSums(sums.wrapsIn(from, to), sums.low[from:to], counts, of, c.result)
			fits = fits && !sums.overflowed
		} else {
			v = sources[0].export(from, to)[0]
			v.Floats = slices.Clone(v.Floats)
		}
		if !fits {
			return v, fmt.Errorf("overflow in %.200s: the sum does not fit the type %s; CAST its argument to DOUBLE", c.text, c.result)
		}
		unit := math.Pow10(int(of.Scale))
		for i, count := range counts {
			if count == 0 {
				if v.Nulls == nil {
					v.Nulls = vector.NewMask(v.Len)
				}
				v.Nulls.Set(i)
			} else if average && c.result == floatType {
				v.Floats[i] /= float64(count) * unit
			}
		}
		return v, nil
	}
}

// convertSums returns sums of integers as values of the result's type, and reports whether all fit. For timestamps it returns the means.
func convertSums(wraps, low, counts []int64, of, result value.Type) (v vector.Vector, fits bool) {
	v.Type = result
	switch result.Kind {
	case value.Timestamp:
		means := v.Extend(len(low))
		for i, count := range counts {
			if means[i], fits = meanTimestamp(wraps[i], low[i], max(count, 1), of.Kind); !fits {
				return v, false
			}
		}
	case value.Float64:
		v.Extend(len(low))
		for i := range low {
			v.Floats[i] = float64(wraps[i])*(1<<64) + float64(low[i])
		}
	case value.WideDecimal:
		if isZero(wraps) {
			return vector.Widen(result, low, nil, make([]uint64, 2*len(low))), true
		}
		v.Len, v.Offsets, v.Data = len(low), append(v.Offsets, 0), make([]byte, 0, value.WideBytes*len(low))
		for i := range low {
			sum := joinSum(wraps[i], low[i])
			if wraps[i] != 0 && !sum.HasDigits(value.WideDigits) {
				return v, false
			}
			v.Data = sum.AppendSortable(v.Data)
			v.Offsets = append(v.Offsets, uint32(len(v.Data)))
		}
	default:
		least, greatest := valueset.Limits(result.Kind)
		for i, x := range low {
			if wraps[i] != 0 || x < least || x > greatest {
				return v, false
			}
		}
		copy(v.Extend(len(low)), low)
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
