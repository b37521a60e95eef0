package generator

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// selection is a select list.
type selection struct {
	items []string
	// sortable has the positions, from 1, of the items that are exact.
	sortable []int
}

func (s *selection) add(item string, exact bool) {
	if s.items = append(s.items, item); exact {
		s.sortable = append(s.sortable, len(s.items))
	}
}

func (r random) query(t *table) string {
	if r.oneIn(4) {
		return r.selectFrom(t.columns, t.name)
	}
	return r.selectFrom(t.columns, t.name+" WHERE "+r.series(" OR ", func() string { return r.series(" AND ", func() string { return r.condition(t) }) }))
}

// selectFrom returns a query of some columns. from is its text from the first table to the end of WHERE.
func (r random) selectFrom(columns []*column, from string) string {
	var s selection
	var distinct, groupBy string
	switch r.IntN(8) {
	case 0, 1:
		s.items, s.sortable = []string{"*"}, []int{1, len(columns)}
	case 2, 3:
		r.columns(columns, &s, 3)
		distinct = r.sometimes(3, "DISTINCT ")
	case 4, 5:
		r.aggregates(columns, &s)
	default:
		r.columns(columns, &s, 2)
		groupBy = " GROUP BY " + strings.Join(s.items, ", ")
		r.aggregates(columns, &s)
	}
	sql := fmt.Sprintf("SELECT %s%s FROM %s%s", distinct, strings.Join(s.items, ", "), from, groupBy)
	if s.sortable != nil && r.oneIn(3) {
		sql += " ORDER BY " + r.series(", ", func() string {
			return fmt.Sprint(pick(r, s.sortable...), r.sometimes(2, " DESC"), r.sometimes(4, " NULLS FIRST"))
		})
	}
	if r.oneIn(3) {
		sql += fmt.Sprint(" LIMIT ", pick(r, 0, 1, 3, 10, 100), r.sometimes(3, fmt.Sprint(" OFFSET ", r.IntN(20))))
	}
	return sql
}

// series joins one part, or now and then a few.
func (r random) series(separator string, part func() string) string {
	parts := make([]string, pick(r, 1, 1, 1, 1, 2, 3))
	for i := range parts {
		parts[i] = part()
	}
	return strings.Join(parts, separator)
}

func (r random) columns(columns []*column, s *selection, most int) {
	for _, i := range r.Perm(len(columns))[:min(1+r.IntN(most), len(columns))] {
		s.add(columns[i].Name, true)
	}
}

func (r random) aggregates(columns []*column, s *selection) {
	for range 1 + r.IntN(3) {
		c := pick(r, columns...)
		switch summable := script.Summable(script.TypeOf(c.Column)); {
		case r.oneIn(5):
			s.add("count(*)", true)
		case summable && r.oneIn(2):
			s.add("sum("+c.Name+")", c.Type != kivi.Float64)
		case summable && r.oneIn(4):
			s.add("avg("+c.Name+")", false)
		default:
			s.add(pick(r, "min(", "max(", "count(", "count(DISTINCT ")+c.Name+")", true)
		}
	}
}

// condition takes its constants from rows like the stored ones, so that they often fall on the bounds of leaves.
func (r random) condition(t *table) string {
	position, n := r.IntN(len(t.columns)), r.IntN(t.keys)
	if t.indexes != nil && r.oneIn(2) {
		position = slices.Index(t.columns, pick(r, pick(r, t.indexes...).columns...))
	}
	c := t.columns[position]
	constant := func() string {
		n += r.IntN(30)
		return script.Literal(t.rowAt(n)[position])
	}
	var test string
	switch choice := r.IntN(10); {
	case choice == 0:
		test = pick(r, "IS NULL", "IS NOT NULL")
	case choice == 1:
		test = fmt.Sprintf("IN (%s, %s)", constant(), r.series(", ", constant))
	case choice == 2 && c.Type == kivi.String:
		test = fmt.Sprintf("LIKE %q", fmt.Sprintf(pick(r, c.prefix+"0%d%%", "%%%d", "%%%d%%", c.prefix+"_%d_"), r.IntN(10)))
	case choice <= 3:
		test = fmt.Sprintf("BETWEEN %s AND %s", constant(), constant())
	default:
		test = pick(r, "=", "=", "<>", "<", "<=", ">", ">=") + " " + constant()
	}
	return r.sometimes(8, "NOT ") + c.Name + " " + test
}
