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
func (e *explainer) tableScan(n, filterNode *plan.Node) {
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
		if p, e.err = e.choosePath(e.table(t.Table), t, filter); e.err != nil {
			e.place = atTransaction
			return
		}
	}
	if p.guarantees(t, filter) {
		filter = nil
	}
	t.compile(filter)
	keys := p.byKey.text(t.Table, "keys")
	if p.index != nil {
		e.moveTo(atIndex)
		e.step("scan index %s: %s", sqlparse.Quote(p.index.Name), p.byIndex.text(t.Table, "entries"))
		keys = fmt.Sprintf("the keys that the index gives, %d now", p.entries)
	}
	if t.Reverse {
		keys += ", in reverse"
	}
	reads := make([]string, len(t.reads))
	for i, position := range t.reads {
		reads[i] = sqlparse.Quote(t.Table.Columns[position].Name)
	}
	e.scan = t.Scan
	e.moveTo(atRows)
	e.step("scan %s: %s", sqlparse.Quote(t.Table.Name), keys)
	if e.step("read %s", cmp.Or(strings.Join(reads, ", "), "no columns")); filter != nil {
		e.step("filter %s", filter)
	}
	if p.filtered != nil {
		e.step("filter %s by the keys of joins", expr.JoinTexts(plan.Exprs(e.plan.Columns.Refs(p.filtered.IDs())), ", "))
	}
	e.measure(t.top(), t.top())
}

// text describes the keys or the entries of an access.
func (a access) text(table *schema.Table, noun string) string {
	conditions := make([]string, len(a.bounds))
	for i, b := range a.bounds {
		if conditions[i] = sqlparse.Quote(table.Columns[b.position].Name) + " "; b.set.Empty() {
			conditions[i] += "IS NULL"
		} else {
			conditions[i] += fmt.Sprintf("%.200s", b.set.Format(expr.Literal))
		}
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
