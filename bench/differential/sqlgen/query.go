package sqlgen

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// query draws a whole query with columns of the given kinds.
func (g *generator) query(s *scope, kinds []value.Kind, outermost bool) relation {
	with, s := g.with(s)
	r := g.compoundQuery(s, kinds)
	chance := 15
	if outermost {
		chance = 40
	}
	r.ordered = g.maybe(chance, func() {
		r.text += " ORDER BY " + g.byAllColumns(len(kinds))
		if !outermost || g.percent(50) {
			most := pick(g, 1, 3, 3, 5, 20)
			limit := g.oneOf("0", "1", "1", strconv.Itoa((most+1)/2), strconv.Itoa(most), strconv.Itoa(most), strconv.Itoa(most))
			r.text, r.rows = r.text+" LIMIT "+limit+g.offset(), min(r.rows, most)
		}
	})
	r.text = with + r.text
	return r
}

func (g *generator) offset() string {
	return g.clause(45, func() string { return " OFFSET " + g.oneOf("0", "1", "1", "1", "3", "3") })
}

func (g *generator) byAllColumns(count int) string {
	var keys []string
	for _, i := range g.Perm(count) {
		keys = append(keys, strconv.Itoa(i+1)+g.direction())
	}
	return list(keys)
}

// with draws a WITH clause, which may be empty, and returns the scope after it.
func (g *generator) with(outer *scope) (string, *scope) {
	s, keyword := *outer, "WITH "
	var tables []string
	for range 2 {
		g.maybe(3*s.depth, func() {
			var body relation
			name := g.alias("w")
			if g.maybe(30, func() { body = g.recursion(s.nested(true), name) }) {
				keyword = "WITH RECURSIVE "
			} else {
				body = g.query(s.nested(true), append([]value.Kind{value.Int64}, g.kinds()...), false)
			}
			t := tableOf(name, body)
			tables = append(tables, name+columnList(t)+" AS "+pick(g, "", "", "MATERIALIZED ")+"("+body.text+")")
			s.common = append(slices.Clip(s.common), t)
		})
	}
	if tables == nil {
		return "", &s
	}
	return keyword + list(tables) + " ", &s
}

// recursion draws the body of a recursive table. Its first column counts the steps, or else has few values, so that it ends.
func (g *generator) recursion(s *scope, name string) relation {
	s = s.plain()
	// The steps multiply the rows, so the tables must be small.
	s.rows = max(s.rows, mostRows/100)
	kinds := []value.Kind{value.Int64, value.Int64, pick(g, value.Int64, value.String, value.Date)}
	start := g.item(s)
	rows := s.over(start)
	first := fmt.Sprintf("SELECT 0::BIGINT, %s::BIGINT, %s::%s FROM %s%s",
		g.scalar(rows, value.Int64, 1), g.scalar(rows, kinds[2], 1), typeNames[kinds[2]], start.text, g.where(rows))
	self := g.scan(tableOf(name, result("", kinds, 10)), g.alias("r"))
	step, growth := self, 1
	g.maybe(60, func() {
		other := g.item(s.over(self))
		step.text += pick(g, " JOIN ", " LEFT JOIN ") + other.text + " ON " + g.link(self.columns, other.columns)
		step.columns, growth = slices.Concat(self.columns, other.columns), max(other.rows, 1)
	})
	rows, counter := s.over(step), self.columns[0].text
	union, next, stop := " UNION ALL ", counter+" + 1", counter+" < 2"
	if g.percent(40) {
		union, next, stop = " UNION ", "("+counter+" + 1) % 2", "TRUE"
	}
	third, _ := g.choose(step.columns, kinds[2])
	text := fmt.Sprintf("%s%sSELECT %s, %s %% 4, %s FROM %s WHERE %s%s", first, union, next, g.scalar(rows, value.Int64, 1), third.text, step.text, stop,
		g.clause(30, func() string { return " AND " + g.compound(rows, value.Bool, 1) }))
	return result(text, kinds, 3*max(start.rows, 1)*growth*growth)
}

// compoundQuery draws a SELECT, or set operations.
func (g *generator) compoundQuery(s *scope, kinds []value.Kind) relation {
	r := g.block(s, kinds)
	for range 2 {
		g.maybe(3+2*s.depth, func() {
			var right relation
			inner := s.nested(true)
			switch {
			case g.maybe(12, func() { right = g.values(inner, kinds) }), g.maybe(25, func() { right = g.query(inner, kinds, false) }):
				right.text = "(" + right.text + ")"
			default:
				right = g.block(inner, kinds)
			}
			operator := pick(g, " UNION ", " UNION ALL ", " UNION ALL ", " INTERSECT ", " INTERSECT ALL ", " EXCEPT ", " EXCEPT ALL ")
			r.text, r.rows = r.text+operator+right.text, r.rows+right.rows
		})
	}
	return r
}

func (g *generator) where(s *scope) string {
	chance := 45
	if len(s.outer) > 0 {
		chance = 80
	}
	return g.clause(chance, func() string { return " WHERE " + g.condition(s) })
}

// block draws one SELECT.
func (g *generator) block(outer *scope, kinds []value.Kind) relation {
	var from relation
	s, tail := outer, ""
	if g.maybe(97, func() { from = g.from(outer) }) {
		s, tail = outer.over(from), " FROM "+from.text
	}
	tail += g.where(s)
	rows := max(from.rows, 1)
	if from.text != "" {
		g.maybe(28, func() {
			var clauses string
			clauses, s, rows = g.group(s, rows)
			tail += clauses
		})
		g.maybe(20, func() {
			windowed := *s
			windowed.windows = new(windowing)
			s = &windowed
			tail += g.clause(25, func() string {
				return " QUALIFY " + g.window(s, value.Int64) + pick(g, " <= 2", " = 1", " > 1") +
					g.clause(20, func() string { return " OR " + g.compound(s, value.Bool, 1) })
			})
		})
	}
	items := make([]string, len(kinds))
	for i, kind := range kinds {
		if !g.maybe(100, func() { items[i] = g.scalar(s, kind, 2) }) {
			items[i] = Literal(kind, Value(kind, 1))
		}
	}
	if s.input != nil && len(s.columns) == 0 {
		// Without keys, only an aggregate makes it one group.
		items[0] = "CASE WHEN count(*) >= 0 THEN " + items[0] + " END"
	}
	text := "SELECT " + g.clause(10, func() string { return "DISTINCT " }) + list(items) + tail
	g.maybe(4, func() {
		on := strconv.Itoa(1 + g.IntN(len(kinds)))
		text = "SELECT * FROM (SELECT DISTINCT ON (" + on + ") " + list(items) + tail + " ORDER BY " + on + ", " + g.byAllColumns(len(kinds)) + ")"
	})
	return result(text, kinds, rows)
}

// group draws GROUP BY and HAVING. It returns the scope after them, and a bound on the groups.
func (g *generator) group(input *scope, rows int) (string, *scope, int) {
	s, text := *input, ""
	s.input, s.columns = input, nil
	for _, chance := range []int{80, 45, 15} {
		g.maybe(chance, func() {
			key, _ := g.choose(input.columns, value.Null)
			if slices.ContainsFunc(s.columns, func(c column) bool { return c.id == key.id }) {
				return
			}
			if key.kind == value.Int64 && g.percent(25) {
				key.text, key.computed = "("+key.text+pick(g, " % 2)", " // 2)"), true
			}
			s.columns = append(s.columns, key)
		})
	}
	keys := texts(s.columns)
	if s.unique = keys; len(keys) == 0 {
		rows = 1
	} else {
		text = " GROUP BY " + list(keys)
		g.maybe(30, func() {
			rest := list(keys[1:])
			text = " GROUP BY " + pick(g, "ROLLUP ("+list(keys)+")", "CUBE ("+list(keys)+")",
				"GROUPING SETS (("+keys[0]+"), ("+rest+"))", "GROUPING SETS (("+list(keys)+"), (), ("+rest+"))")
			if g.percent(20) || len(s.outer) > 0 {
				// In a correlated query, DuckDB loses the row of an empty grouping set if there is no input.
				text = " GROUP BY " + keys[0] + ", ROLLUP (" + keys[len(keys)-1] + ", " + list(keys) + ")"
			}
			sets := column{text: "grouping(" + list(keys) + ")", kind: value.Int64, id: g.Uint64(), computed: true}
			s.columns, s.unique, rows = append(s.columns, sets), append(keys, sets.text), 3*rows
		})
	}
	return text + g.clause(25, func() string { return " HAVING " + g.condition(&s) }), &s, rows
}
