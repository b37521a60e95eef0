package sqlgen

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Write returns the INSERT, UPDATE or DELETE that a seed stands for, without some of its parts.
func Write(seed Seed, tables []Table, without []Part) Statement {
	g := newGenerator(seed, tables, without)
	t := pick(g, tables...)
	with, s := g.with(&scope{rows: 1, depth: pick(g, 0, 1, 1, 2)})
	target := g.scan(t, t.Name)
	statement := Statement{Target: t.Name, Text: with + pick(g, g.insert, g.insert, g.update, g.update, g.delete)(s, t, target)}
	g.maybe(30, func() {
		var items []string
		for _, kind := range g.kinds() {
			items = append(items, g.scalar(s.over(target).plain(), kind, 1))
		}
		statement.Text, statement.Columns = statement.Text+" RETURNING "+list(items), len(items)
	})
	return g.finish(statement)
}

// bounded keeps a value that is stored small, however often it is written again.
func bounded(text string, kind value.Kind) string {
	switch kind {
	case value.Int64, value.Decimal, value.Float64:
		return text + " % 20"
	case value.String:
		return "left(" + text + ", 4)"
	default:
		return text
	}
}

func (g *generator) insert(s *scope, t Table, target relation) string {
	var columns Table
	var kinds []value.Kind
	for _, i := range g.Perm(len(t.Columns)) {
		if c := t.Columns[i]; slices.Contains(t.Key, c.Name) || len(kinds) == 0 || g.percent(40) {
			columns.Columns, kinds = append(columns.Columns, c), append(kinds, c.Kind)
		}
	}
	rows := g.values(s, kinds)
	g.maybe(65, func() { rows = g.query(s, kinds, false) })
	source, shift := g.named(rows), pick(g, 0, 0, 3, 25)
	var items, keys []string
	for i, c := range columns.Columns {
		item := bounded(source.columns[i].text, c.Kind)
		if slices.Contains(t.Key, c.Name) {
			item = fmt.Sprintf("coalesce(%s, 0) + %d", item, shift)
			keys = append(keys, fmt.Sprint(i+1))
		}
		items = append(items, item)
	}
	head, body := "INSERT INTO "+t.Name+" "+columnList(columns)+" SELECT ", list(items)+" FROM "+source.text
	if keys == nil || g.percent(15) {
		// Without a sort, DuckDB lets a later side of a UNION see the rows that an earlier one has inserted.
		return head + body + " ORDER BY 1"
	}
	// Which of two new rows with one key wins is not defined, so there is one for each key.
	text := head + "DISTINCT ON (" + list(keys) + ") " + body + " ORDER BY " + list(keys) + ", " + g.byAllColumns(len(items))
	return text + g.clause(80, func() string {
		if g.percent(30) {
			return " ON CONFLICT DO NOTHING"
		}
		target.columns = slices.Concat(target.columns, g.scan(t, "excluded").columns)
		both := s.over(target).plain()
		return " ON CONFLICT (" + list(t.Key) + ") DO UPDATE SET " + g.assignments(both, t) +
			g.clause(30, func() string { return " WHERE " + g.compound(both, value.Bool, 1) })
	})
}

func (g *generator) assignments(s *scope, t Table) string {
	var all []string
	for _, i := range g.Perm(len(t.Columns)) {
		if c := t.Columns[i]; !slices.Contains(t.Key, c.Name) {
			assign := func() { all = append(all, c.Name+" = "+bounded(g.scalar(s, c.Kind, 2), c.Kind)) }
			if all == nil {
				assign()
			} else {
				g.maybe(15, assign)
			}
		}
	}
	return list(all)
}

func (g *generator) update(s *scope, t Table, target relation) string {
	rows, from, terms := s.over(target), "", []string{}
	g.maybe(40, func() {
		// Which of several matching rows gives the values is not defined, so at most one matches.
		source := g.query(rows.nested(false), append([]value.Kind{value.Int64}, g.kinds()...), false)
		inner := g.named(source)
		source.text = "SELECT DISTINCT ON (1) * FROM " + inner.text + " ORDER BY 1, " + g.byAllColumns(len(source.columns))
		other := g.named(source)
		key, _ := g.choose(target.columns, value.Int64)
		from, terms = " FROM "+other.text, append(terms, key.text+" = "+other.columns[0].text)
		target.columns = slices.Concat(target.columns, other.columns)
		rows = s.over(target)
	})
	text := "UPDATE " + t.Name + " SET " + g.assignments(rows, t)
	// DuckDB checks keys after each 2,048 rows, and so finds duplicates that the whole statement would not leave.
	if len(t.Key) > 0 && t.Rows <= 1024 {
		text += g.clause(15, func() string { return fmt.Sprintf(", %[1]s = %[2]s.%[1]s + 100", t.Key[0], t.Name) })
	}
	g.maybe(70, func() { terms = append(terms, "("+g.condition(rows)+")") })
	if len(terms) == 0 {
		return text
	}
	return text + from + " WHERE " + strings.Join(terms, " AND ")
}

func (g *generator) delete(s *scope, t Table, target relation) string {
	text, rows := "DELETE FROM "+t.Name, s.over(target)
	if g.maybe(30, func() {
		other := g.item(rows.nested(false))
		text += " USING " + other.text + " WHERE " + g.link(target.columns, other.columns)
		other.columns = slices.Concat(target.columns, other.columns)
		text += g.clause(50, func() string { return " AND (" + g.condition(rows.over(other)) + ")" })
	}) {
		return text
	}
	return text + g.clause(95, func() string { return " WHERE " + g.condition(rows) })
}
