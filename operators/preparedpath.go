package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// choosePoint returns an access of which the comparisons give a whole key, or nil.
func (p *preparedRead) choosePoint(r *restriction, accesses []access, comparisons []plan.Comparison) *access {
	for i := range accesses {
		if p.split(r, &accesses[i], comparisons); p.point {
			return &accesses[i]
		}
	}
	return nil
}

// setAside moves the comparisons of columns that no access has to rest, and returns the others. It fails if rest has a column of one.
func (p *preparedRead) setAside(r *restriction, accesses []access, comparisons []plan.Comparison) (keyed []plan.Comparison, ok bool) {
	var columns plan.ColumnSet
	for _, a := range accesses {
		for _, part := range a.parts {
			columns = columns.Union(plan.SetOf(r.id(part.Position)))
		}
	}
	for _, c := range comparisons {
		if c.Column.Columns.Meets(columns) {
			keyed = append(keyed, c)
		} else if !slices.Contains(p.rest, c.Of) {
			p.rest = append(p.rest, c.Of)
		}
	}
	return keyed, !plan.ColumnsOf(p.rest).Meets(columns)
}

// chooseRange returns an access of which the comparisons give one range, or nil. wholeOrder is the order that would save a sort, if any.
func (p *preparedRead) chooseRange(r *restriction, accesses []access, comparisons []plan.Comparison, wholeOrder *plan.Wanted) *access {
	comparisons, ok := p.setAside(r, accesses, comparisons)
	if !ok {
		return nil
	}
	r.filter = plan.Condition(typical(comparisons))
	exact := slices.DeleteFunc(slices.Clone(accesses), func(a access) bool { return !p.split(r, &a, comparisons) })
	if r.Wanted == nil && wholeOrder != nil {
		scan, t := *r.Scan, *r.tableScan
		scan.Wanted, t.Scan = wholeOrder, &scan
		r = &restriction{tableScan: &t, filter: r.filter}
	}
	if r.Wanted != nil {
		if o := r.orderings(exact); len(o) == 1 && o[0].sorted() && onlyLeadingNotNull(r.Wanted.Rankings[0]) {
			p.ordering, p.count, p.sorted = &o[0], r.Wanted.Count, r.Wanted.By == plan.BySort
			return p.chosen(r, &o[0].access, comparisons, p.count <= fewRows && p.rest == nil)
		}
		if r.Wanted != wholeOrder && r.orderings(accesses) != nil {
			// Whether the order or the range serves better depends on the rows.
			return nil
		}
		if r.Wanted.By == plan.ByLimit && p.rest == nil {
			p.count = r.Wanted.Count
		}
	}
	if len(exact) == 0 {
		return nil
	}
	reads := r.layout.positions(r.top().Outputs.Union(plan.ColumnsOf(p.rest)))
	covering := slices.IndexFunc(exact, func(a access) bool { return a.index == nil || a.index.Covers(reads) })
	return p.chosen(r, &exact[max(covering, 0)], comparisons, false)
}

// onlyLeadingNotNull reports whether the only rows that a ranking leaves out are those that an ordering does not read.
func onlyLeadingNotNull(ranking plan.Ranking) bool {
	return ranking.NotNull.Empty() || len(ranking.Keys) == 1 && ranking.NotNull.Within(plan.SetOf(ranking.Keys[0].Column))
}

// chosen returns a, unless nothing suggests that it has few rows.
func (p *preparedRead) chosen(r *restriction, a *access, comparisons []plan.Comparison, limited bool) *access {
	if p.split(r, a, comparisons); len(comparisons) == 0 && !limited {
		return nil
	}
	return a
}

// split divides the comparisons among the parts of an access, and reports whether those give a whole key or exactly one range.
func (p *preparedRead) split(r *restriction, a *access, comparisons []plan.Comparison) bool {
	on := func(part index.Part, c plan.Comparison) bool { return c.Column.Columns.Has(r.id(part.Position)) }
	p.parts, p.equal, p.others = a.order, nil, slices.Clone(comparisons)
	for _, part := range a.parts {
		i := slices.IndexFunc(p.others, func(c plan.Comparison) bool { return on(part, c) && !c.Below && !c.Above })
		if i < 0 {
			break
		}
		p.equal = append(p.equal, p.others[i])
		p.others = slices.Delete(p.others, i, i+1)
	}
	if p.point = len(p.equal) == len(a.parts); p.point {
		return true
	}
	return a.pointParts == len(p.equal) && len(a.bounds) == len(p.equal)+min(len(p.others), 1) &&
		!slices.ContainsFunc(p.others, func(c plan.Comparison) bool { return !on(a.parts[len(p.equal)], c) })
}
