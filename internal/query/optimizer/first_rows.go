package optimizer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// wantFirstRows tells a scan which of its rows decide the result, so that it may read only those from a key or an index that has their order:
//
//	ORDER BY score DESC LIMIT 3                                     the first 3 by score DESC
//	SELECT device, max(at) ... GROUP BY device                      for each device, the first by at DESC that is not NULL
//	QUALIFY row_number() OVER (PARTITION BY a ORDER BY b) <= 2      for each a, the first 2 by b
//	EXISTS (SELECT ... WHERE state = 'new')                         any one
//
// The operators above stay as they are, since the scan may also return all its rows.
func wantFirstRows(n *plan.Node) *plan.Node {
	n = n.MapInputs(wantFirstRows)
	switch op := n.Op.(type) {
	case *plan.Limit:
		return n.MapInputs(func(in *plan.Node) *plan.Node { return wantLimited(in, op) })
	case *plan.Aggregate:
		return n.MapInputs(func(in *plan.Node) *plan.Node { return wantExtremes(in, op) })
	case *plan.Filter:
		return n.MapInputs(func(in *plan.Node) *plan.Node { return wantNumbered(in, op) })
	case *plan.Join:
		return wantAny(n, op)
	default:
		return n
	}
}

// scanBelow returns the scan whose rows n has, once they have passed one filter and got more columns. It returns nil for any other node.
func scanBelow(n *plan.Node) *plan.Node {
	for {
		switch op := n.Op.(type) {
		case *plan.Scan:
			return n
		case *plan.Filter:
			if _, onScan := n.Inputs[0].Op.(*plan.Scan); !onScan || slices.ContainsFunc(op.Conditions, (*plan.Scalar).Volatile) {
				return nil
			}
		case *plan.Compute:
		default:
			return nil
		}
		n = n.Inputs[0]
	}
}

// withWanted returns n, which only has a chain of single inputs down to a scan, with that scan's Wanted set.
func withWanted(n *plan.Node, wanted *plan.Wanted) *plan.Node {
	if op, ok := n.Op.(*plan.Scan); ok {
		scan := *op
		scan.Wanted = wanted
		return plan.New(&scan)
	}
	return plan.New(n.Op, withWanted(n.Inputs[0], wanted))
}

// rankingOf returns the leading keys of an order that are columns of a scan.
func rankingOf(keys []plan.SortKey, scan *plan.Node) []plan.Ranking {
	if end := slices.IndexFunc(keys, func(k plan.SortKey) bool { return !scan.Outputs.Has(k.Column) }); end >= 0 {
		return []plan.Ranking{{Keys: keys[:end], Partial: true}}
	}
	return []plan.Ranking{{Keys: keys}}
}

func wantLimited(n *plan.Node, limit *plan.Limit) *plan.Node {
	if limit.Count == 0 || limit.Count > plan.NoLimit-1-limit.Offset {
		return n
	}
	wanted := &plan.Wanted{Count: limit.Count + limit.Offset}
	if sort, ok := n.Op.(*plan.Sort); ok {
		if scan := scanBelow(n.Inputs[0]); scan != nil {
			wanted.By, wanted.Rankings = plan.BySort, rankingOf(sort.Keys, scan)
			return withWanted(n, wanted)
		}
	} else if scan := scanBelow(n); scan != nil {
		op, keys := scan.Op.(*plan.Scan), []plan.SortKey(nil)
		for _, position := range op.Table.Key {
			keys = append(keys, plan.SortKey{Column: op.First + plan.ColumnID(position), Descending: op.Reverse})
		}
		wanted.By, wanted.Rankings = plan.ByLimit, rankingOf(keys, scan)
		return withWanted(n, wanted)
	}
	return n
}

// wantAny is for a join that asks only whether its right side has a row.
func wantAny(n *plan.Node, op *plan.Join) *plan.Node {
	right := n.Inputs[1]
	if op.Kind.Pairs() || plan.Reads(op).Meets(right.Outputs) || scanBelow(right) == nil {
		return n
	}
	right = withWanted(right, &plan.Wanted{By: plan.ByExistence, Rankings: []plan.Ranking{{}}, Count: 1})
	return plan.New(op, n.Inputs[0], plan.New(&plan.Limit{Count: 1}, right))
}

// extremes has the aggregates that take one row of a group: that with the least last argument, or for true the greatest.
var extremes = map[string]bool{
	"min": false, "arg_min": false, "argmin": false, "min_by": false, "max": true, "arg_max": true, "argmax": true, "max_by": true,
}

func wantExtremes(n *plan.Node, op *plan.Aggregate) *plan.Node {
	scan := scanBelow(n)
	if scan == nil || len(op.Keys)+len(op.Calls) == 0 {
		return n
	}
	stored := func(s *plan.Scalar) bool {
		id, isColumn := s.Column()
		return isColumn && scan.Outputs.Has(id)
	}
	wanted := &plan.Wanted{By: plan.ByAggregate, Count: 1}
	for _, key := range op.Keys {
		if wanted.Groups = wanted.Groups.Union(key.Value.Columns); !stored(key.Value) {
			return n
		}
	}
	for _, c := range op.Calls {
		greatest, ok := extremes[c.Name]
		if !ok || c.Filter != nil || slices.ContainsFunc(c.Args, func(arg *plan.Scalar) bool { return !stored(arg) }) {
			return n
		}
		by, _ := c.Args[len(c.Args)-1].Column()
		// The aggregate's own order decides between rows that tie.
		ranking := plan.Ranking{Keys: []plan.SortKey{{Column: by, Descending: greatest}}, NotNull: plan.ColumnsOf(c.Args), Partial: c.Order != nil}
		wanted.Rankings = append(wanted.Rankings, ranking)
	}
	if len(op.Calls) == 0 {
		wanted.Rankings = []plan.Ranking{{}}
	}
	return withWanted(n, wanted)
}

// wantNumbered is for a filter that keeps the first rows of each partition of a window. The window has got its sort.
func wantNumbered(n *plan.Node, filter *plan.Filter) *plan.Node {
	window, ok := n.Op.(*plan.Window)
	if !ok || len(window.Calls) != 1 || window.Calls[0].Name != "row_number" {
		return n
	}
	sort, ok := n.Inputs[0].Op.(*plan.Sort)
	if !ok {
		return n
	}
	scan, number := scanBelow(n.Inputs[0].Inputs[0]), window.Calls[0].ID
	if scan == nil || !plan.ColumnsOf(window.Partition).Within(scan.Outputs) {
		return n
	}
	for _, c := range filter.Conditions {
		if !c.Columns.Has(number) {
			continue
		}
		if _, end := plan.Condition([]*plan.Scalar{c.Fix()}).Admits(int(number)).Bounds(); end.Kind == value.Int64 && end.Int > 1 {
			rankings := rankingOf(sort.Keys[len(window.Partition):], scan)
			return withWanted(n, &plan.Wanted{By: plan.ByWindow, Groups: plan.ColumnsOf(window.Partition), Rankings: rankings, Count: end.Int - 1})
		}
	}
	return n
}
