package sqlgen

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// from draws the items of a FROM clause.
func (g *generator) from(s *scope) relation {
	r := g.item(s)
	for _, chance := range []int{20 + 15*s.depth, 3 + 5*s.depth, 1 + 2*s.depth} {
		g.maybe(chance, func() { r = g.join(s, r) })
	}
	g.maybe(8, func() {
		other := g.item(s.over(r).nested(false))
		r.text, r.rows = r.text+", "+other.text, max(r.rows, 1)*max(other.rows, 1)
		r.columns, r.unique = slices.Concat(r.columns, other.columns), slices.Concat(r.unique, other.unique)
	})
	return r
}

func (g *generator) join(s *scope, left relation) relation {
	beside := *s
	beside.rows *= max(left.rows, 1)
	kind := pick(g, "JOIN", "JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN", "CROSS JOIN", "SEMI JOIN", "ANTI JOIN")
	var right relation
	lateral := s.depth > 0 && (kind == "JOIN" || kind == "LEFT JOIN" || kind == "CROSS JOIN") && g.maybe(25, func() {
		right = g.derived(s.over(left).nested(true))
		right.text = "LATERAL " + right.text
	})
	if !lateral && !g.maybe(10, func() { right = g.join(&beside, g.item(&beside)); right.text = "(" + right.text + ")" }) {
		right = g.item(&beside)
	}
	r := relation{
		text: left.text + " " + kind + " " + right.text, columns: slices.Concat(left.columns, right.columns),
		unique: slices.Concat(left.unique, right.unique), rows: max(left.rows, 1)*max(right.rows, 1) + 1,
	}
	both := s.over(r)
	if kind != "JOIN" || lateral {
		// DuckDB has no subqueries in the condition of an outer or lateral join, and no outer columns there either.
		both = both.plain().local()
	}
	switch shared := sharedName(left, right); {
	case kind == "CROSS JOIN":
	case lateral && kind == "LEFT JOIN":
		r.text += " ON TRUE" // DuckDB takes few other conditions here.
	case shared != "" && !lateral && g.percent(50):
		r.text += " USING (" + shared + ")"
	default:
		r.text += " ON " + g.link(left.columns, right.columns) +
			g.clause(15, func() string { return " AND " + g.link(left.columns, right.columns) }) +
			g.clause(30, func() string { return pick(g, " AND ", " AND ", " OR ") + "(" + g.condition(both) + ")" })
	}
	if kind == "SEMI JOIN" || kind == "ANTI JOIN" {
		r.columns, r.unique, r.rows = left.columns, left.unique, left.rows
	}
	return r
}

// sharedName returns the name of a column of integers that each side has once, if there is one.
func sharedName(left, right relation) string {
	once := func(r relation, name string) bool {
		named := slices.DeleteFunc(slices.Clone(r.columns), func(c column) bool { return !strings.HasSuffix(c.text, "."+name) })
		return len(named) == 1 && named[0].kind == value.Int64
	}
	for _, c := range slices.Backward(left.columns) {
		if _, name, _ := strings.Cut(c.text, "."); once(left, name) && once(right, name) {
			return name
		}
	}
	return ""
}

// item draws a table, or a query that stands for one.
func (g *generator) item(s *scope) (r relation) {
	if s.depth > 0 && g.maybe(20, func() { r = g.derived(s.nested(true)) }) {
		return r
	}
	// The later tables are drawn more often.
	t := g.tables[max(g.IntN(len(g.tables)), g.IntN(len(g.tables)))]
	if len(s.common) > 0 {
		g.maybe(55, func() { t = pick(g, s.common...) })
	}
	for i := 0; i < len(g.tables) && s.rows*t.Rows > mostRows; i++ {
		t = g.tables[i]
	}
	if s.rows*t.Rows > mostRows || g.percent(4) {
		return g.named(g.values(s, g.kinds()))
	}
	return g.scan(t, g.alias("t"))
}

func (g *generator) scan(t Table, alias string) relation {
	r, id := relation{text: t.Name + " AS " + alias, rows: t.Rows}, g.Uint64()
	for i, c := range t.Columns {
		r.columns = append(r.columns, column{text: alias + "." + c.Name, kind: c.Kind, id: mix(id, uint64(i))})
		if len(t.Key) == 0 || slices.Contains(t.Key, c.Name) {
			r.unique = append(r.unique, alias+"."+c.Name)
		}
	}
	return r
}

func (g *generator) derived(s *scope) relation {
	return g.named(g.query(s, append([]value.Kind{value.Int64}, g.kinds()...), false))
}

// named makes a query an item of FROM.
func (g *generator) named(query relation) relation {
	t, alias := tableOf("", query), g.alias("q")
	r := g.scan(t, alias)
	r.text = "(" + query.text + ") AS " + alias + columnList(t)
	return r
}

// tableOf names the columns of a query c1, c2 and so on.
func tableOf(name string, query relation) Table {
	t := Table{Name: name, Rows: query.rows}
	for i, c := range query.columns {
		t.Columns = append(t.Columns, Column{fmt.Sprint("c", i+1), c.kind})
	}
	return t
}

func columnList(t Table) string {
	names := make([]string, len(t.Columns))
	for i, c := range t.Columns {
		names[i] = c.Name
	}
	return "(" + list(names) + ")"
}

func (g *generator) values(s *scope, kinds []value.Kind) relation {
	row := func() string {
		cells := make([]string, len(kinds))
		for i, kind := range kinds {
			cells[i] = g.constant(kind)
		}
		return "(" + list(cells) + ")"
	}
	rows := []string{row()}
	for i := 0; i < 3 && s.rows < mostRows; i++ {
		g.maybe(60, func() { rows = append(rows, row()) })
	}
	return result("VALUES "+list(rows), kinds, len(rows))
}

func result(text string, kinds []value.Kind, rows int) relation {
	r := relation{text: text, rows: rows}
	for _, kind := range kinds {
		r.columns = append(r.columns, column{kind: kind})
	}
	return r
}
