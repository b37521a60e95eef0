package main

import (
	"fmt"
	"strings"
)

// queriesOfEachShape is how many queries a seed has of each shape.
const queriesOfEachShape = 4

// queries returns queries that have short answers in a full order.
func (g *generator) queries() (texts []string) {
	for _, shape := range []func() string{g.totals, g.groups, g.groups, g.distinct, g.join, g.join, g.subquery, g.window, g.sorted} {
		for range queriesOfEachShape {
			texts = append(texts, shape())
		}
	}
	return texts
}

func (g *generator) totals() string {
	return "SELECT count(*), " + g.aggregates(g.facts) + " FROM facts" + g.where(g.facts, 1, 3)
}

// largestGroups ranks the groups by a count.
func largestGroups(keys []string, count, aggregates, from string) string {
	places := strings.Join([]string{"1", "2", "3"}[:len(keys)], ", ")
	return fmt.Sprintf("SELECT %s, %s AS n, %s FROM %s GROUP BY %s ORDER BY n DESC, %[5]s LIMIT 10", strings.Join(keys, ", "), count, aggregates, from, places)
}

func (g *generator) keys(t table) (keys []string) {
	for range oneOf(g, 1, 1, 2, 2, 3) {
		keys = append(keys, g.key(t))
	}
	return keys
}

func (g *generator) groups() string {
	return largestGroups(g.keys(g.facts), "count(*)", g.aggregates(g.facts), "facts"+g.where(g.facts, 0, 1))
}

func (g *generator) distinct() string {
	f := g.facts
	count, from := "count(DISTINCT "+g.key(f)+")", "facts"+g.where(f, 0, 1)
	return oneOf(g,
		"SELECT "+count+" FROM "+from,
		"SELECT "+count+", count(DISTINCT "+g.key(f)+") FROM "+from,
		"SELECT count(*) FROM (SELECT DISTINCT "+g.key(f)+" AS a, "+g.key(f)+" AS b FROM "+from+") AS pairs",
		largestGroups([]string{g.key(f)}, count, "count(*)", from),
		largestGroups([]string{g.key(f)}, count, g.aggregates(f), from))
}

// match returns the condition that joins a dimension to the facts.
func (t table) match() string {
	var parts []string
	for i, key := range t.key {
		parts = append(parts, key+" = "+t.references[i])
	}
	return strings.Join(parts, " AND ")
}

func (g *generator) join() string {
	from, keys := "facts", []string(nil)
	for _, i := range g.Perm(len(g.dimensions))[:oneOf(g, 1, 1, 2, 3)] {
		d := g.dimensions[i]
		from += oneOf(g, " JOIN ", " JOIN ", " JOIN ", " LEFT JOIN ") + d.name + " ON " + d.match() + oneOf(g, "", " AND "+g.condition(d))
		if len(keys) == 0 || g.IntN(2) == 0 {
			keys = append(keys, g.key(d))
		}
	}
	return largestGroups(keys, "count(*)", g.aggregates(g.facts), from+g.where(g.facts, 0, 1))
}

func (g *generator) subquery() string {
	f, d := g.facts, oneOf(g, g.dimensions...)
	totals, exact := "SELECT count(*), "+g.aggregates(f)+" FROM facts ", g.column(f, integer|decimal).name
	key := g.column(f, anyClass&^float).name
	return oneOf(g,
		totals+"WHERE "+oneOf(g, "", "NOT ")+"EXISTS (SELECT 1 FROM "+d.name+" WHERE "+d.match()+" AND "+g.condition(d)+")",
		totals+"WHERE "+d.references[0]+" IN (SELECT "+d.key[0]+" FROM "+d.name+g.where(d, 1, 2)+")",
		totals+fmt.Sprintf("AS f WHERE %s < (SELECT max(%[1]s) FROM facts AS other WHERE other.%s = f.%[2]s)", exact, key),
		"SELECT count(*), "+g.aggregates(d)+" FROM "+d.name+" WHERE "+oneOf(g, "", "NOT ")+"EXISTS (SELECT 1 FROM facts WHERE "+d.match()+" AND "+g.condition(f)+")",
		fmt.Sprintf("SELECT n, count(*), max(total) FROM (SELECT count(*) AS n, sum(%s) AS total FROM facts GROUP BY %s) AS sizes GROUP BY n ORDER BY n LIMIT 10", exact, key),
		fmt.Sprintf("SELECT count(*) FROM (SELECT %s FROM facts%s %s SELECT %[1]s FROM facts%[4]s) AS kept", key, g.where(f, 1, 1), oneOf(g, "UNION", "INTERSECT", "EXCEPT"), g.where(f, 1, 1)))
}

func (g *generator) window() string {
	f := g.facts
	partition, order, exact := "PARTITION BY "+g.column(f, anyClass&^float).name, " ORDER BY "+g.column(f, anyClass).name+oneOf(g, "", " DESC"), g.column(f, integer|decimal)
	call := g.fill(exact,
		"row_number() OVER ("+partition+order+", id)", "rank() OVER ("+partition+order+")", "dense_rank() OVER ("+order[1:]+")",
		"lag(@) OVER ("+partition+order+", id)", "sum(@) OVER ("+partition+")", "sum(@) OVER ("+partition+order+", id)",
		"max(@) OVER ("+partition+" ORDER BY id ROWS BETWEEN 9 PRECEDING AND CURRENT ROW)")
	return "SELECT count(*), sum(w), sum(id) FROM (SELECT id, " + call + " AS w FROM facts" + g.where(f, 0, 1) + ") AS windowed" + oneOf(g, "", " WHERE w <= 3")
}

func (g *generator) sorted() string {
	f := g.facts
	var order string
	for range 1 + g.IntN(2) {
		order += g.column(f, anyClass).name + oneOf(g, ", ", " DESC, ")
	}
	return fmt.Sprintf("SELECT id, %s, %s FROM facts%s ORDER BY %sid LIMIT %d OFFSET %d", g.column(f, anyClass).name, g.column(f, anyClass).name,
		g.where(f, 0, 1), order, oneOf(g, 10, 100), oneOf(g, 0, 0, 1000, f.rows/10))
}
