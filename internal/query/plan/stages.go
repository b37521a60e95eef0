package plan

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
)

// Stage is one of several Aggregates that compute some calls in turn, each from the finer groups of the one before:
//
//	avg(x) by a      sum(x) AS s, count(x) AS n by a, b;   then sum(s) / sum(n) by a
type Stage struct {
	// Calls is what this Aggregate computes.
	Calls   []Call
	columns *Columns
	// wanted has the original calls, and parts the positions in Calls of what each is made from.
	wanted []Call
	parts  [][]int
}

// FirstStage returns the stage that aggregates the rows, or nil if one of the calls can't be computed in stages.
func (c *Columns) FirstStage(calls []Call) *Stage {
	if slices.ContainsFunc(calls, func(call Call) bool { return partsOf(call) == nil }) {
		return nil
	}
	s := &Stage{columns: c, wanted: calls, parts: make([][]int, len(calls))}
	for i, call := range calls {
		for _, call.Name = range partsOf(call) {
			s.parts[i] = append(s.parts[i], len(s.Calls))
			s.add(call)
		}
	}
	return s
}

// partsOf returns the aggregates from which a call is made, or nil.
func partsOf(c Call) []string {
	switch {
	case c.Distinct || c.Order != nil || slices.ContainsFunc(c.Args, func(arg *Scalar) bool { return arg.Type.Kind == value.Null }):
		return nil
	case c.Name == "count" || c.Name == "min" || c.Name == "max" || c.Name == aggregate.WideSum:
		return []string{c.Name}
	case c.Name != "sum" && c.Name != "avg":
		return nil
	}
	parts := []string{"sum"}
	switch t := c.Args[0].Type; {
	case t.Kind == value.Int64:
		parts[0] = aggregate.WideSum
	case t.Kind != value.Decimal && t.Kind != value.WideDecimal && t.Kind != value.Float64:
		return nil
	}
	if c.Name == "sum" {
		return parts
	}
	if t := c.Args[0].Type; t.Scale > mostStagedScale || t.Kind == value.WideDecimal {
		return nil
	}
	return append(parts, "count")
}

// mostStagedScale leaves a sum the digits that a mean adds to it.
const mostStagedScale = 6

func (s *Stage) add(c Call) {
	t, _ := aggregate.Resolve(c.Aggregate()) // The arguments are those of a call that has been resolved, or its results.
	c.ID = s.columns.Add("["+c.Name+"]", t)
	s.Calls = append(s.Calls, c)
}

// Next returns the stage that aggregates the groups of s.
func (s *Stage) Next() *Stage {
	next := &Stage{columns: s.columns, wanted: s.wanted, parts: s.parts}
	for _, c := range s.Calls {
		if c.Name != "min" && c.Name != "max" {
			c.Name = "sum"
		}
		next.add(Call{Name: c.Name, Args: []*Scalar{s.columns.Ref(c.ID)}})
	}
	return next
}

// Results returns the columns of the original calls, computed from those of s.
func (s *Stage) Results() (results []Assignment) {
	for i, c := range s.wanted {
		result := s.columns.Ref(s.Calls[s.parts[i][0]].ID)
		switch t := s.columns.Type(c.ID); {
		case c.Name == "count":
			result = Must(Apply("coalesce", result, Const(value.OfInt(0))))
		case c.Name == "avg":
			// The sum is rounded to a float as an integer, as avg does it.
			unit, count := Const(value.OfInt(value.Pow10[result.Type.Scale])), s.columns.Ref(s.Calls[s.parts[i][1]].ID)
			if result.Type.Scale > 0 {
				result = Must(Apply("*", result, unit))
			}
			result = Must(Apply("/", Must(Cast(result, t)), Must(Apply("*", Must(Cast(count, t)), unit))))
		case result.Type != t:
			result = Must(Cast(result, t))
		}
		results = append(results, Assignment{c.ID, result})
	}
	return results
}
