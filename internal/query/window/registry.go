package window

import (
	"cmp"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// function is a window function that is not an aggregate.
type function struct {
	name, parameters, help string
	least, most            int
	// result is of kind Null if the function gives values of its first argument. Only such a function takes IGNORE NULLS.
	result value.Type
	start  starter
}

// starter takes a call that Resolve has accepted. It may add hidden columns to the reader.
type starter func(*reader, Call) (evaluator, error)

var functions = []function{
	{name: "row_number", result: intType, start: startRowNumber,
		help: "The number of the row in its partition, from 1."},
	{name: "rank", result: intType, start: startRank,
		help: "The `row_number` of the first of the row's peers, which are the rows that tie with it in the window's order."},
	{name: "dense_rank", result: intType, start: startDenseRank,
		help: "The number of the row's group of peers, from 1."},
	{name: "percent_rank", result: floatType, start: startPercentRank,
		help: "`(rank - 1) / (rows - 1)`, or 0 in a partition of one row."},
	{name: "cume_dist", result: floatType, start: startCumeDist,
		help: "The fraction of the partition's rows that come before the row or are its peers."},
	{name: "ntile", parameters: "n", least: 1, most: 1, result: intType, start: startNtile,
		help: "The number of the row's bucket, from 1, if the partition is cut into `n` as evenly as possible."},
	{name: "lag", parameters: "x [, n [, default]] [IGNORE NULLS]", least: 1, most: 3, start: startShift(-1),
		help: "`x` in the row before, or `n` rows before. If the partition has no such row, it is the default, or NULL."},
	{name: "lead", parameters: "x [, n [, default]] [IGNORE NULLS]", least: 1, most: 3, start: startShift(1),
		help: "As `lag`, for the rows after."},
	{name: "first_value", parameters: "x [IGNORE NULLS]", least: 1, most: 1, start: startPick(false),
		help: "`x` in the first row of the frame."},
	{name: "last_value", parameters: "x [IGNORE NULLS]", least: 1, most: 1, start: startPick(true),
		help: "`x` in the last row of the frame."},
	{name: "nth_value", parameters: "x, n [IGNORE NULLS]", least: 2, most: 2, start: startPick(false),
		help: "`x` in row `n` of the frame, from 1, or NULL if there is none."},
}

var byName = func() map[string]*function {
	index := map[string]*function{}
	for i := range functions {
		index[functions[i].name] = &functions[i]
	}
	return index
}()

// Has reports whether a function, named in lower case, is one that needs OVER. Aggregates are not.
func Has(name string) bool { return byName[name] != nil }

// Resolve checks a call of a window function or an aggregate, in a window whose ORDER BY has the given types. It returns the type of its
// result.
func Resolve(c Call, order []value.Type) (value.Type, error) {
	if err := c.Frame.check(order); err != nil {
		return value.Type{}, err
	}
	f := byName[c.Name]
	_, picks := pickers[c.Name]
	switch {
	case c.IgnoreNulls && !picks && (f == nil || f.result.Kind != value.Null):
		return value.Type{}, fmt.Errorf("%s does not take IGNORE NULLS", c.Name)
	case f == nil:
		return aggregate.Resolve(c.aggregate())
	case c.Distinct || c.Filter != nil:
		return value.Type{}, fmt.Errorf("%s takes neither DISTINCT nor FILTER, which are for aggregates", c.Name)
	case len(c.Args) < f.least:
		return value.Type{}, fmt.Errorf("%s has too few arguments: it needs %d", c.Name, f.least)
	case len(c.Args) > f.most:
		return value.Type{}, fmt.Errorf("%s has too many arguments: it takes %d", c.Name, f.most)
	case f.result.Kind != value.Null:
		_, err := c.count(0)
		return f.result, err
	}
	_, wrongCount := c.count(1)
	_, wrongDefault := c.fallback()
	return expr.Typed(c.Args[0]).Type, cmp.Or(wrongCount, wrongDefault)
}

func (c Call) aggregate() aggregate.Call {
	return aggregate.Call{Name: c.Name, Args: c.Args, Distinct: c.Distinct, Filter: c.Filter}
}

var one = expr.Const(value.OfInt(1))

// count returns an argument that is an integer, or 1 if it was left out.
func (c Call) count(position int) (*expr.Expr, error) {
	if position >= len(c.Args) {
		return one, nil
	}
	return integer("the count of "+c.Name, c.Args[position])
}

// fallback returns the default of lag or lead, in the type of its first argument.
func (c Call) fallback() (*expr.Expr, error) {
	fallback := expr.Const(value.Value{})
	if len(c.Args) > 2 {
		fallback = c.Args[2]
	}
	return expr.Cast(fallback, expr.Typed(c.Args[0]).Type)
}

// pickers has the aggregates that take one row's value. In a window, they go by the order of its rows.
var pickers = map[string]struct{ last, skipsNulls bool }{
	"first": {}, "arbitrary": {}, "last": {last: true}, "any_value": {skipsNulls: true},
}

func startAggregate(r *reader, c Call) (evaluator, error) {
	if p, ok := pickers[c.Name]; ok {
		c.IgnoreNulls = c.IgnoreNulls || p.skipsNulls
		return startPick(p.last)(r, c)
	}
	frames, err := newFrames(r, c.Frame)
	if err != nil {
		return nil, err
	}
	spec := new(aggregate.Spec)
	if _, err := spec.Add(c.aggregate()); err != nil {
		return nil, err
	}
	if spec.Combinable() {
		return (&forest{reader: r, spec: spec, frames: frames}).compute, nil
	}
	moves := c.Frame.Start.Kind != UnboundedPreceding || c.Frame.End.Kind != UnboundedFollowing && (len(r.spec.Order) > 0 || c.Frame.Unit == Rows)
	if moves && c.Frame.Exclude == ExcludeNone && aggregate.NewSliding(c.aggregate()) != nil {
		return startSlide(r, c, frames), nil
	}
	return startRecompute(r, c, frames)
}
