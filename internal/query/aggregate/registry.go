package aggregate

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// function is an aggregate.
type function struct {
	// names has the aggregate's name, and then its aliases.
	names            string
	parameters, help string
	least, most      int
	// check returns the type of the result.
	check func(Call) (value.Type, error)
	// plan takes a call that has been checked, and returns the states that it needs and how to get its result from them. It leaves FILTER
	// and DISTINCT to its caller.
	plan planner
	// reduce is set for a holistic aggregate, and returns the reducer of a call.
	reduce func(Call) func(mostBytes int64) reducer
	// quantile takes the place of plan and reduce for an exact quantile.
	quantile func(Call) quantile
	// ignoresRepeats says that DISTINCT changes nothing, and startsAtZero that the result for no rows is 0.
	ignoresRepeats, startsAtZero bool
	// takesCompact says that the accumulators take wide decimals as [expr.Compact] gives them, and takesBools that a bare NULL is a bool.
	takesCompact, takesBools bool
}

type planner func(Call) ([]state, finisher, error)

var functions = []function{
	{names: "count", parameters: "x", most: 1, check: returns(intType), plan: planCount, startsAtZero: true, takesCompact: true,
		help: "The number of values that are not NULL. `count(*)` is the number of rows."},
	{names: "count_if countif", parameters: "condition", least: 1, most: 1, check: ofBools(intType), plan: planSum(false), takesBools: true,
		help: "The number of rows in which the condition is true. It is NULL if the condition is NULL in all of them."},
	{names: "sum", parameters: "x", least: 1, most: 1, check: checkSum, plan: planSum(false), takesCompact: true,
		help: "The sum. That of decimals has 38 digits, and that of bools is an `int64`."},
	{names: "avg mean", parameters: "x", least: 1, most: 1, check: checkAverage, plan: planSum(true), takesCompact: true,
		help: "The mean, as a `float64`, as a `timestamp` for dates and timestamps, or as an interval."},
	{names: "product", parameters: "x", least: 1, most: 1, check: ofNumbers, plan: planProduct,
		help: "The product, as a `float64`."},
	{names: "min", parameters: "x", least: 1, most: 1, check: likeFirst, plan: planExtreme(false), ignoresRepeats: true, takesCompact: true,
		help: "The least value."},
	{names: "max", parameters: "x", least: 1, most: 1, check: likeFirst, plan: planExtreme(true), ignoresRepeats: true, takesCompact: true,
		help: "The greatest value."},
	{names: "arg_min argmin min_by", parameters: "x, y", least: 2, most: 2, check: likeFirst, plan: planArg(false), ignoresRepeats: true,
		help: "The `x` of the row with the least `y`, among the rows in which neither is NULL."},
	{names: "arg_max argmax max_by", parameters: "x, y", least: 2, most: 2, check: likeFirst, plan: planArg(true), ignoresRepeats: true,
		help: "The `x` of the row with the greatest `y`, among the rows in which neither is NULL."},
	{names: "any_value", parameters: "x [ORDER BY ...]", least: 1, most: 1, check: likeFirst, plan: planAny, ignoresRepeats: true,
		help: "The first value that is not NULL. Without `ORDER BY`, any row may be the first."},
	{names: "first arbitrary", parameters: "x [ORDER BY ...]", least: 1, most: 1, check: likeFirst, plan: planEnd(false), ignoresRepeats: true,
		help: "The value of the first row, even if it is NULL."},
	{names: "last", parameters: "x [ORDER BY ...]", least: 1, most: 1, check: likeFirst, plan: planEnd(true), ignoresRepeats: true,
		help: "The value of the last row, even if it is NULL."},
	{names: "bool_and every", parameters: "x", least: 1, most: 1, check: ofBools(boolType), plan: planExtreme(false), ignoresRepeats: true, takesBools: true,
		help: "Whether all values are true."},
	{names: "bool_or", parameters: "x", least: 1, most: 1, check: ofBools(boolType), plan: planExtreme(true), ignoresRepeats: true, takesBools: true,
		help: "Whether any value is true."},
	{names: "bit_and", parameters: "n", least: 1, most: 1, check: ofIntegers, plan: planBits(func(a, b int64) int64 { return a & b }),
		help: "The bits that are set in all the integers."},
	{names: "bit_or", parameters: "n", least: 1, most: 1, check: ofIntegers, plan: planBits(func(a, b int64) int64 { return a | b }),
		help: "The bits that are set in any of the integers."},
	{names: "bit_xor", parameters: "n", least: 1, most: 1, check: ofIntegers, plan: planBits(func(a, b int64) int64 { return a ^ b }),
		help: "The bits that are set in an odd number of the integers."},
	{names: "var_samp variance", parameters: "x", least: 1, most: 1, check: ofNumbers, plan: planMoments(1, moment.variance),
		help: "The variance of a sample. It is NULL for one value."},
	{names: "var_pop", parameters: "x", least: 1, most: 1, check: ofNumbers, plan: planMoments(0, moment.variance),
		help: "The variance of a population."},
	{names: "stddev_samp stddev", parameters: "x", least: 1, most: 1, check: ofNumbers, plan: planMoments(1, moment.deviation),
		help: "The standard deviation of a sample. It is NULL for one value."},
	{names: "stddev_pop", parameters: "x", least: 1, most: 1, check: ofNumbers, plan: planMoments(0, moment.deviation),
		help: "The standard deviation of a population."},
	{names: "covar_samp", parameters: "x, y", least: 2, most: 2, check: ofNumbers, plan: planMoments(1, moment.covariance),
		help: "The covariance of a sample, over the rows in which neither is NULL."},
	{names: "covar_pop", parameters: "x, y", least: 2, most: 2, check: ofNumbers, plan: planMoments(0, moment.covariance),
		help: "The covariance of a population, over the rows in which neither is NULL."},
	{names: "corr", parameters: "x, y", least: 2, most: 2, check: ofNumbers, plan: planMoments(0, moment.correlation),
		help: "Pearson's correlation coefficient. It is NaN if `x` or `y` does not vary."},
	{names: "regr_slope", parameters: "y, x", least: 2, most: 2, check: ofNumbers, plan: planOfMoment(moment.slope),
		help: "The slope of the least-squares line, over the rows in which neither is NULL. It is NaN if `x` does not vary."},
	{names: "regr_intercept", parameters: "y, x", least: 2, most: 2, check: ofNumbers, plan: planOfMoment(moment.intercept),
		help: "The `y` of that line where `x` is 0. It is NULL if `x` does not vary."},
	{names: "regr_r2", parameters: "y, x", least: 2, most: 2, check: ofNumbers, plan: planOfMoment(moment.determination),
		help: "The share of the variance of `y` that the line explains. It is NULL if `x` does not vary."},
	{names: "mode", parameters: "x [ORDER BY x]", least: 1, most: 1, check: checkMode, plan: planMode, reduce: reduceMode,
		help: "The most frequent value. Of several, it is the first."},
	{names: "median", parameters: "x", least: 1, most: 1, check: checkMedian, quantile: median,
		help: "`quantile_cont(x, 0.5)` for the types that it takes, and `quantile_disc(x, 0.5)` for the others."},
	{names: "quantile_cont", parameters: "x, fraction", least: 2, most: 2, check: checkQuantile(true), quantile: atFraction(true),
		help: "The value at a fraction of the way through the sorted values, between two of them if need be. " +
			"Integers give a `float64`, and dates a `timestamp`. A negative fraction counts from the greatest value."},
	{names: "quantile_disc quantile", parameters: "x, fraction", least: 2, most: 2, check: checkQuantile(false), quantile: atFraction(false),
		help: "The least value that at least a fraction of the values do not exceed. A negative fraction counts from the greatest value."},
	{names: "approx_quantile", parameters: "x, fraction", least: 2, most: 2, check: checkApproxQuantile, plan: planApproxQuantile,
		help: "An estimate of a quantile from a t-digest, in a few KiB for each group. Its rank is off by well under 1%."},
	{names: "approx_count_distinct", parameters: "x", least: 1, most: 1, check: returns(intType), plan: planApproxCount,
		ignoresRepeats: true, startsAtZero: true,
		help: "An estimate of `count(DISTINCT x)` from a HyperLogLog, in at most 4 KiB for each group. Its standard error is 1.6%."},
	{names: "string_agg group_concat listagg", parameters: "x [, separator] [ORDER BY ...]", least: 1, most: 2, check: checkConcat,
		plan: planConcat, reduce: reduceConcat,
		help: "The values as text, with a constant separator between them, which is a comma by default."},
}

// WideSum names a sum of integers that gives a wide decimal, so that it can't overflow. It is only for plans: no query can name it.
const WideSum = "sum to 38 digits"

var wideSum = function{least: 1, most: 1, check: returns(value.Type{Kind: value.WideDecimal}), plan: planSum(false)}

var byName = func() map[string]*function {
	index := map[string]*function{}
	for i := range functions {
		for name := range strings.FieldsSeq(functions[i].names) {
			index[name] = &functions[i]
		}
	}
	return index
}()

// Has reports whether a function, named in lower case, is an aggregate.
func Has(name string) bool { return byName[name] != nil }

// Names returns the names of all aggregates, in order.
func Names() []string { return slices.Sorted(maps.Keys(byName)) }

// OfNoRows returns the result of an aggregate for no rows.
func OfNoRows(name string) value.Value {
	if f := byName[name]; f != nil && f.startsAtZero {
		return value.OfInt(0)
	}
	return value.Value{}
}

func returns(t value.Type) func(Call) (value.Type, error) {
	return func(Call) (value.Type, error) { return t, nil }
}

func likeFirst(c Call) (value.Type, error) { return c.Args[0].Type, nil }

func ofBools(result value.Type) func(Call) (value.Type, error) {
	return func(c Call) (value.Type, error) { return result, c.expect(0, "bools", value.Bool) }
}

func ofIntegers(c Call) (value.Type, error) { return intType, c.expect(0, "integers", value.Int64) }

func ofNumbers(c Call) (value.Type, error) {
	return floatType, cmp.Or(c.expectNumber(0), c.expectNumber(len(c.Args)-1))
}
