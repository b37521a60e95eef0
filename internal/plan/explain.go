package plan

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi/internal/expr"
	"github.com/kivi-engine/kivi/internal/sqlparse"
)

// Explain describes the steps of a plan in the order in which rows pass them, and where each runs.
func (p *Plan) Explain() []string {
	var reads []string
	for _, position := range p.Reads {
		reads = append(reads, sqlparse.Quote(p.Table.Columns[position].Name))
	}
	lines := []string{"where the rows are:"}
	step := func(applies bool, format string, args ...any) {
		if applies {
			lines = append(lines, "  "+fmt.Sprintf(format, args...))
		}
	}
	step(true, "scan %s: %s", sqlparse.Quote(p.Table.Name), p.explainRange())
	step(true, "read %s", cmp.Or(strings.Join(reads, ", "), "no columns"))
	step(p.Filter != nil, "filter %s", p.Filter)
	if a := p.Aggregation; a != nil {
		step(len(a.Keys) > 0, "group by %s", list(a.Keys))
		step(len(a.Calls()) > 0, "aggregate %s", strings.Join(a.Calls(), ", "))
		lines = append(lines, "where the transaction is:", "  merge groups")
		step(p.Having != nil, "filter %s", p.Having)
	}
	step(true, "project %s", list(p.Outputs))
	step(p.Distinct, "distinct")
	switch sorted, limited := len(p.Order) > 0, p.Limit != NoLimit; {
	case sorted && limited:
		step(true, "top %d by %s", p.Wanted(), p.explainOrder())
	case sorted:
		step(true, "sort by %s", p.explainOrder())
	default:
		step(limited && p.Aggregation == nil, "stop after %d", p.Wanted())
	}
	if p.Aggregation == nil {
		lines = append(lines, "where the transaction is:")
		step(len(p.Order) > 0, "merge sorted runs")
		step(len(p.Order) == 0, "concatenate in key order")
		step(p.Distinct, "distinct")
	}
	step(p.Offset > 0, "offset %d", p.Offset)
	step(p.Limit != NoLimit, "limit %d", p.Limit)
	return lines
}

func list(exprs []*expr.Expr) string {
	texts := make([]string, len(exprs))
	for i, e := range exprs {
		texts[i] = e.String()
	}
	return strings.Join(texts, ", ")
}

// explainRange words the bounds that keyRange takes.
func (p *Plan) explainRange() string {
	if p.Range.Empty() {
		return "no keys"
	}
	var bounds []string
	for _, position := range p.Table.Key {
		set := p.Filter.Admits(position)
		if hull := set.Hull(); !hull.Complement().Empty() {
			bounds = append(bounds, sqlparse.Quote(p.Table.Columns[position].Name)+" "+hull.Format(expr.Literal))
		}
		if !set.Single() {
			break
		}
	}
	if len(bounds) == 0 {
		return "all keys"
	}
	return "keys with " + strings.Join(bounds, " and ")
}

func (p *Plan) explainOrder() string {
	texts := make([]string, len(p.Order))
	for i, k := range p.Order {
		if texts[i] = p.Outputs[k.Output].String(); k.Descending {
			texts[i] += " DESC"
		}
		if k.NullsFirst {
			texts[i] += " NULLS FIRST"
		}
	}
	return strings.Join(texts, ", ")
}
