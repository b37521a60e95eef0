package plan

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// Explain describes the steps of a plan in the order in which rows pass them, and where each runs.
func (p *Plan) Explain(lookup *Lookup) []string {
	var reads []string
	for _, position := range p.Reads {
		reads = append(reads, sqlparse.Quote(p.Table.Columns[position].Name))
	}
	var lines []string
	step := func(applies bool, format string, args ...any) {
		if applies {
			lines = append(lines, "  "+fmt.Sprintf(format, args...))
		}
	}
	keys := p.explainAccess(p.Access, "keys")
	if lookup != nil {
		lines = append(lines, "where the index is:")
		step(true, "scan index %s: %s", sqlparse.Quote(lookup.Index), p.explainAccess(lookup.Access, "entries"))
		keys = fmt.Sprintf("the keys that the index gives, %d now", lookup.Rows)
	}
	if p.Reverse {
		keys += ", in reverse"
	}
	lines = append(lines, "where the rows are:")
	step(true, "scan %s: %s", sqlparse.Quote(p.Table.Name), keys)
	step(true, "read %s", cmp.Or(strings.Join(reads, ", "), "no columns"))
	step(p.Filter != nil, "filter %s", p.Filter)
	if a := p.Aggregation; a != nil {
		step(len(a.Keys) > 0, "group by %s", expr.JoinTexts(a.Keys, ", "))
		step(len(a.Calls()) > 0, "aggregate %s", strings.Join(a.Calls(), ", "))
		lines = append(lines, "where the transaction is:", "  merge groups")
		step(p.Having != nil, "filter %s", p.Having)
	}
	step(true, "project %s", expr.JoinTexts(p.Outputs, ", "))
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
		step(len(p.Order) == 0 && !p.Reverse, "concatenate in key order")
		step(p.Reverse, "concatenate in reverse key order")
		step(p.Distinct, "distinct")
	}
	step(p.Offset > 0, "offset %d", p.Offset)
	step(p.Limit != NoLimit, "limit %d", p.Limit)
	return lines
}

// Lookup is the use of an index, which is decided as a query starts.
type Lookup struct {
	Index string
	Access
	Rows int
}

func (p *Plan) explainAccess(a Access, noun string) string {
	conditions := make([]string, len(a.bounds))
	for i, b := range a.bounds {
		if conditions[i] = sqlparse.Quote(p.Table.Columns[b.position].Name) + " "; b.set.Empty() {
			conditions[i] += "IS NULL"
		} else {
			conditions[i] += b.set.Format(expr.Literal)
		}
	}
	switch {
	case len(a.Keys) == 0:
		return "no " + noun
	case len(conditions) == 0:
		return "all " + noun
	case len(a.Keys) == 1:
		return noun + " with " + strings.Join(conditions, " and ")
	default:
		return fmt.Sprintf("%d ranges of %s with %s", len(a.Keys), noun, strings.Join(conditions, " and "))
	}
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
