package aggregate

import (
	"fmt"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// planIntervalMean sums the months, the days and the microseconds of intervals apart.
func planIntervalMean(arg *expr.Expr) ([]state, finisher, error) {
	var states []state
	for _, part := range expr.IntervalParts(arg) {
		start := func(setting) accumulator { return &intSums{} }
		states = append(states, state{kind: "sum", args: []*expr.Expr{part}, columns: []value.Type{intType, intType}, start: start})
	}
	return append(states, countState(arg)), finishIntervalMeans, nil
}

// finishIntervalMeans carries the remainders as DuckDB does, which adds that of the microseconds without dividing it.
func finishIntervalMeans(c *call, sources []accumulator, from, to int) (vector.Vector, error) {
	v, counts := vector.WithCapacity(c.result, to-from), sources[3].export(from, to)[0].Ints
	wraps := sources[2].(*intSums).wrapsIn(from, to)
	var buffer [value.SpanBytes]byte
	for i, n := range counts {
		months, days, micros := sources[0].(*intSums).low[from+i], sources[1].(*intSums).low[from+i], sources[2].(*intSums).low[from+i]
		switch {
		case wraps[i] != 0:
			return v, fmt.Errorf("overflow in %.200s: the sum does not fit an interval", c.text)
		case n == 0:
			v.Append(value.Value{})
			continue
		}
		carried := months % n * value.DaysPerMonth
		rest := days%n + carried%n
		mean := value.Span{Months: int32(months / n), Days: int32(days/n + carried/n), Micros: micros/n + micros%n + shareOfDays(rest, n)}
		v.Append(mean.Value(buffer[:0]))
	}
	return v, nil
}

// shareOfDays returns the microseconds in the nth part of fewer than 2n days.
func shareOfDays(days, n int64) int64 {
	high, low := bits.Mul64(uint64(max(days, -days)), value.MicrosPerDay)
	share, _ := bits.Div64(high, low, uint64(n))
	return int64(share) * (days>>63 | 1)
}
