package operators

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// tableScan lists the scan of a table, with the filter on top of it, which may be nil. Unless the query has run, it chooses the path now.
func (e *explainer) tableScan(n, filterNode *plan.Node, ordered bool) {
	t := e.scanPipeline(n, n.Op.(*plan.Scan), nil).table
	if t.filterNode = filterNode; filterNode != nil {
		t.conditions = filterNode.Op.(*plan.Filter).Conditions
	}
	filter := plan.Condition(t.conditions)
	var p *path
	if c := e.profile.of(t.top()); c != nil {
		p = c.path
	}
	if p == nil {
		if p, e.err = e.choosePath(t, filter, ordered); e.err != nil {
			e.place = atTransaction
			return
		}
	}
	t.compile(e.path(t, p), filter)
	e.scan, e.sorted = t.Scan, p.sorted
	reads := make([]string, len(t.reads))
	for i, position := range t.reads {
		reads[i] = sqlparse.Quote(t.Table.Columns[position].Name)
	}
	if e.step("read %s", cmp.Or(strings.Join(reads, ", "), "no columns")); t.filter != nil {
		e.step("filter %s", t.filter)
	}
	if p.filtered != nil {
		e.step("filter %s by the keys of joins", expr.JoinTexts(plan.Exprs(e.plan.Columns.Refs(p.filtered.IDs())), ", "))
	}
	if e.measure(t.top(), t.top()); p.orderings != nil && t.Wanted.By != plan.ByLimit || p.covering != nil || p.found.covered {
		e.moveTo(atTransaction)
	}
}

// path lists the steps that find the rows, and returns the access whose ranges may spare the filter.
func (e *explainer) path(t *tableScan, p *path) *access {
	keys, table := p.byKey.text(t.Table), sqlparse.Quote(t.Table.Name)
	switch {
	case p.orderings != nil && (t.Wanted.By != plan.ByLimit || p.orderings[0].index != nil):
		for i := range p.orderings {
			e.ordering(t, &p.orderings[i])
		}
		return &p.orderings[len(p.orderings)-1].access
	case p.covering != nil:
		e.index(t, p.covering, "")
		return p.covering
	case p.found.covered:
		e.index(t, &p.found.by[0].access, "")
		return &p.found.by[0].access
	case len(p.found.by) > 0:
		for i := range p.found.by {
			e.index(t, &p.found.by[i].access, "")
		}
		if keys = fmt.Sprintf("the keys that the index gives, %d now", p.found.by[0].entries); len(p.found.by) > 1 {
			keys = fmt.Sprintf("the keys that any of those gives, %d now", len(p.found.keys))
		}
	}
	if t.Reverse {
		keys += ", in reverse"
	}
	e.moveTo(atRows)
	e.step("scan %s: %s", table, keys)
	return &p.byKey
}

// index lists the reading of an index, or of the table's key. how is added to the step.
func (e *explainer) index(t *tableScan, a *access, how string) {
	if a.index == nil {
		e.moveTo(atRows)
		e.step("scan %s: %s%s", sqlparse.Quote(t.Table.Name), a.text(t.Table), how)
		return
	}
	e.moveTo(atIndex)
	e.step("scan index %s: %s%s", sqlparse.Quote(a.index.Name), a.text(t.Table), how)
}

func (e *explainer) ordering(t *tableScan, o *ordering) {
	how := fmt.Sprintf(", until it has %d", t.Wanted.Count)
	if o.reverse {
		how = ", in reverse" + how
	}
	if len(o.prefix) > o.pointParts || len(o.prefixes) > 1 {
		names := make([]string, len(o.prefix))
		for i, part := range o.prefix {
			names[i] = sqlparse.Quote(t.Table.Columns[part.Position].Name)
		}
		how += " for each " + strings.Join(names, ", ")
	}
	if o.ties != nil {
		how += ", with the first of its ties"
	} else if o.tied != nil {
		how += ", with ties"
	}
	read := directRead{tableScan: t, condition: plan.Condition(t.conditions)}
	e.index(t, &o.access, how)
	if read.use(&o.access); read.looksUp {
		e.moveTo(atRows)
		e.step("scan %s: the keys that the index gives", sqlparse.Quote(t.Table.Name))
	}
}

// text describes the keys or the entries of an access.
func (a *access) text(table *schema.Table) string {
	noun := "entries"
	if a.index == nil {
		noun = "keys"
	}
	conditions := make([]string, len(a.bounds))
	for i, b := range a.bounds {
		if conditions[i] = sqlparse.Quote(table.Columns[b.position].Name) + " "; b.null {
			conditions[i] += "IS NULL"
		} else {
			conditions[i] += fmt.Sprintf("%.200s", b.set.Format(expr.Literal))
		}
	}
	if a.narrowed {
		conditions = append(conditions, "the bounds of an OR")
	}
	switch {
	case len(a.keys) == 0:
		return "no " + noun
	case len(conditions) == 0:
		return "all " + noun
	case len(a.keys) == 1:
		return noun + " with " + strings.Join(conditions, " and ")
	default:
		return fmt.Sprintf("%d ranges of %s with %s", len(a.keys), noun, strings.Join(conditions, " and "))
	}
}
