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

func (d dice) query(t *table) string {
	var s selection
	var distinct, groupBy string
	switch d.IntN(8) {
	case 0, 1:
		s.items, s.sortable = []string{"*"}, []int{1, len(t.columns)}
	case 2, 3:
		d.columns(t, &s, 3)
		distinct = d.sometimes(3, "DISTINCT ")
	case 4, 5:
		d.aggregates(t, &s)
	default:
		d.columns(t, &s, 2)
		groupBy = " GROUP BY " + strings.Join(s.items, ", ")
		d.aggregates(t, &s)
	}
	sql := fmt.Sprintf("SELECT %s%s FROM %s", distinct, strings.Join(s.items, ", "), t.name)
	if !d.oneIn(4) {
		sql += " WHERE " + d.series(" OR ", func() string { return d.series(" AND ", func() string { return d.condition(t) }) })
	}
	sql += groupBy
	if s.sortable != nil && d.oneIn(3) {
		sql += " ORDER BY " + d.series(", ", func() string {
			return fmt.Sprint(pick(d, s.sortable...), d.sometimes(2, " DESC"), d.sometimes(4, " NULLS FIRST"))
		})
	}
	if d.oneIn(3) {
		sql += fmt.Sprint(" LIMIT ", pick(d, 0, 1, 3, 10, 100), d.sometimes(3, fmt.Sprint(" OFFSET ", d.IntN(20))))
	}
	return sql
}

// series joins one part, or now and then a few.
func (d dice) series(separator string, part func() string) string {
	parts := make([]string, pick(d, 1, 1, 1, 1, 2, 3))
	for i := range parts {
		parts[i] = part()
	}
	return strings.Join(parts, separator)
}

func (d dice) columns(t *table, s *selection, most int) {
	for _, i := range d.Perm(len(t.columns))[:min(1+d.IntN(most), len(t.columns))] {
		s.add(t.columns[i].Name, true)
	}
}

func (d dice) aggregates(t *table, s *selection) {
	for range 1 + d.IntN(3) {
		c := pick(d, t.columns...)
		switch summable := script.Summable(script.TypeOf(c.Column)); {
		case d.oneIn(5):
			s.add("count(*)", true)
		case summable && d.oneIn(2):
			s.add("sum("+c.Name+")", c.Type != kivi.Float64)
		case summable && d.oneIn(4):
			s.add("avg("+c.Name+")", false)
		default:
			s.add(pick(d, "min(", "max(", "count(", "count(DISTINCT ")+c.Name+")", true)
		}
	}
}

// condition takes its constants from rows like those stored, so that it falls on the edges of leaves.
func (d dice) condition(t *table) string {
	position, n := d.IntN(len(t.columns)), d.IntN(t.keys)
	if t.indexes != nil && d.oneIn(2) {
		position = slices.Index(t.columns, pick(d, pick(d, t.indexes...).columns...))
	}
	c := t.columns[position]
	constant := func() string {
		n += d.IntN(30)
		return script.Literal(t.rowAt(n)[position])
	}
	var test string
	switch choice := d.IntN(10); {
	case choice == 0:
		test = pick(d, "IS NULL", "IS NOT NULL")
	case choice == 1:
		test = fmt.Sprintf("IN (%s, %s)", constant(), d.series(", ", constant))
	case choice == 2 && c.Type == kivi.String:
		test = fmt.Sprintf("LIKE %q", fmt.Sprintf(pick(d, c.prefix+"0%d%%", "%%%d", "%%%d%%", c.prefix+"_%d_"), d.IntN(10)))
	case choice <= 3:
		test = fmt.Sprintf("BETWEEN %s AND %s", constant(), constant())
	default:
		test = pick(d, "=", "=", "<>", "<", "<=", ">", ">=") + " " + constant()
	}
	return d.sometimes(8, "NOT ") + c.Name + " " + test
}
