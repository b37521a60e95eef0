package aggregate

import (
	"bytes"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// quantile says which value to take from the sorted values of a group.
type quantile struct {
	fraction float64
	// exact is the fraction as it was written, if that was as a decimal.
	exact                  value.Value
	continuous, descending bool
}

// interpolated returns the type of a value between two of type t, and whether there are such values.
func interpolated(t value.Type) (value.Type, bool) {
	switch t.Kind {
	case value.Int64, value.Float64:
		return floatType, true
	case value.Date, value.Timestamp:
		return timestampType, true
	default:
		return t, t.Kind.IsDecimal()
	}
}

func (c Call) expectInterpolated() (value.Type, error) {
	if t, ok := interpolated(c.Args[0].Type); ok {
		return t, nil
	}
	return value.Type{}, c.expect(0, "numbers, dates or timestamps")
}

// fraction returns the second argument, which must lie from least to 1.
func (c Call) fraction(least float64) (float64, error) {
	v, err := c.constant(1, "fraction", floatType)
	if x := v.Float(); err == nil && (v.IsNull() || !(least <= x && x <= 1)) {
		return 0, fmt.Errorf("the fraction of %s must be from %v to 1, and %s is not", c.Name, least, v)
	}
	return v.Float(), err
}

func checkMedian(c Call) (value.Type, error) {
	t, _ := interpolated(c.Args[0].Type)
	return t, nil
}

func checkQuantile(continuous bool) func(Call) (value.Type, error) {
	return func(c Call) (value.Type, error) {
		if _, err := c.fraction(-1); err != nil || !continuous {
			return c.Args[0].Type, err
		}
		return c.expectInterpolated()
	}
}

func median(c Call) quantile {
	_, continuous := interpolated(c.Args[0].Type)
	return quantile{fraction: 0.5, continuous: continuous}
}

func atFraction(continuous bool) func(Call) quantile {
	return func(c Call) quantile {
		fraction, _ := c.fraction(-1)
		exact, _ := c.Args[1].Constant()
		reversed := len(c.Order) > 0 && c.Order[0].Descending && c.Order[0].isOn(c.Args[0])
		return quantile{math.Abs(fraction), exact, continuous, fraction < 0 != reversed}
	}
}

func (q quantile) plan(c Call) ([]state, finisher, error) {
	return listState("quantile", c.Args[0], nil, unpackQuantile(c.Args[0].Type)), byGroup(func(l *lists, id int) value.Value {
		switch list := l.groups[id]; {
		case len(list) == 0:
			return value.Value{}
		case l.of.Kind.Variable():
			return q.ofStrings(l.of, list)
		default:
			return q.ofNumbers(l.of, rawbytes.As[int64](list))
		}
	}), nil
}

// locate returns the positions among count values, in rising order, of the one at which the quantile starts and the one towards which it
// goes on, and how far. It rounds as DuckDB does.
func (q quantile) locate(count int) (near, far int, part float64) {
	switch n := float64(count); {
	case q.continuous:
		at := (n - 1) * q.fraction
		near, far, part = int(at), int(math.Ceil(at)), at-math.Floor(at)
	case q.exact.Kind == value.Decimal:
		passed, rest := kernel.Product(q.exact.Int, int64(count)).Abs().Divide(uint64(value.Pow10[q.exact.Scale]))
		near = max(int(passed.Low+min(rest, 1)), 1) - 1
		far = near
	default:
		near = max(count-int(n-float64(n*q.fraction)), 1) - 1
		far = near
	}
	if q.descending {
		return count - 1 - near, count - 1 - far, part
	}
	return near, far, part
}

func (q quantile) ofNumbers(t value.Type, ranks []int64) value.Value {
	near, far, part := q.locate(len(ranks))
	lower := min(near, far)
	if selectNth(ranks, lower); near != far {
		selectNth(ranks[lower+1:], 0)
	}
	return q.between(valueOfRank(t, ranks[near]), valueOfRank(t, ranks[far]), part)
}

func (q quantile) ofStrings(t value.Type, list []byte) value.Value {
	data := func(at uint32) []byte {
		_, data, _ := record(list, at)
		return data
	}
	offsets := records(list)
	slices.SortFunc(offsets, func(a, b uint32) int { return bytes.Compare(data(a), data(b)) })
	near, far, part := q.locate(len(offsets))
	return q.between(value.Value{Type: t, Data: data(offsets[near])}, value.Value{Type: t, Data: data(offsets[far])}, part)
}

// between returns the value at a part of the way from a to b. Decimals are cut towards zero, and timestamps are rounded.
func (q quantile) between(a, b value.Value, part float64) value.Value {
	if !q.continuous {
		return a
	}
	mix := func(x, y float64) float64 {
		if part == 0 {
			return x
		}
		return float64(x*(1-part)) + float64(y*part)
	}
	switch a.Kind {
	case value.Float64:
		return value.OfFloat(mix(a.Float(), b.Float()))
	case value.Int64:
		return value.OfFloat(mix(float64(a.Int), float64(b.Int)))
	case value.Date:
		a.Type, a.Int, b.Int = timestampType, a.Int*value.MicrosPerDay, b.Int*value.MicrosPerDay
	}
	if part == 0 || value.Compare(a, b) == 0 {
		return a
	}
	switch a.Kind {
	case value.Timestamp:
		a.Int = clamp(math.Round(mix(float64(a.Int), float64(b.Int))), a.Int, b.Int)
	case value.Decimal:
		a.Int = clamp(float64(a.Int)+float64(float64(b.Int-a.Int)*part), a.Int, b.Int)
	default:
		x, _ := a.Unscaled().Float64()
		y, _ := b.Unscaled().Float64()
		if value.Compare(a, b) > 0 {
			a, b = b, a
		}
		return clampWide(mix(x, y), a, b)
	}
	return a
}

// clamp cuts x to an integer from a to b, which the rounding of floats could otherwise leave.
func clamp(x float64, a, b int64) int64 {
	switch least, greatest := min(a, b), max(a, b); {
	case x <= float64(least):
		return least
	case x >= float64(greatest):
		return greatest
	default:
		return int64(x)
	}
}

// clampWide is clamp for the unscaled number of a wide decimal.
func clampWide(x float64, least, greatest value.Value) value.Value {
	n, _ := big.NewFloat(x).Int(nil)
	switch {
	case n.Cmp(least.Unscaled()) < 0:
		return least
	case n.Cmp(greatest.Unscaled()) > 0:
		return greatest
	}
	v, _ := value.OfUnscaled(n, least.Scale)
	return v
}

// selectNth moves the value that sorts to position n there, with no greater one before it and no lesser one after it.
func selectNth(values []int64, n int) {
	for len(values) > 16 {
		pivot := values[rand.IntN(len(values))]
		below := partition(values, pivot)
		if n < below {
			values = values[:below]
			continue
		}
		if below == 0 {
			// The pivot is the least value. Setting its copies aside ensures progress.
			if below = partition(values, pivot+1); pivot == math.MaxInt64 || n < below {
				return
			}
		}
		values, n = values[below:], n-below
	}
	slices.Sort(values)
}

// partition moves the values below a pivot to the front, and returns their number. It does not branch on them.
func partition(values []int64, pivot int64) (below int) {
	for i, x := range values {
		values[i], values[below] = values[below], x
		below += int(kernel.Bit(x < pivot))
	}
	return below
}
