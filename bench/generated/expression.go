package main

import (
	"fmt"
	"slices"
	"strings"
)

// column picks a column of one of the classes.
func (g *generator) column(t table, classes class) *column {
	return oneOf(g, slices.DeleteFunc(slices.Clone(t.columns), func(c *column) bool { return c.class&classes == 0 })...)
}

// fill picks one of the forms, and puts the column in the place of each @.
func (g *generator) fill(c *column, forms ...string) string {
	return strings.ReplaceAll(oneOf(g, forms...), "@", c.name)
}

func (g *generator) word() string { return oneOf(g, strings.Fields(words)[:60]...) }

func (g *generator) condition(t table) string {
	c := g.column(t, anyClass)
	if c.class == text && g.IntN(3) > 0 {
		w := g.word()
		return g.fill(c, "@ LIKE '%"+w+"%'", "@ NOT LIKE '%"+w+"%'", "@ LIKE '"+w[:1]+"%'", "@ LIKE '%"+w[:2]+"%e%'", "@ ILIKE '%"+w+"%'",
			"contains(@, '"+w[:2]+"')", "length(@) > 9", "regexp_matches(@, '[a-e][0-9o]+[a-n]')", "substring(@, 2, 1) IN ('a', 'e', 't')")
	}
	constant := func() string { return c.quantile(g.Float64()) }
	low := g.Float64() / 2
	forms := []string{
		"@ < " + c.quantile(0.2+low), "@ >= " + constant(), "@ BETWEEN " + c.quantile(low) + " AND " + c.quantile(low+g.Float64()/2),
		"(@ IS NULL OR @ > " + constant() + ")",
	}
	if c.class != float {
		forms = append(forms, "@ = "+constant(), "@ <> "+constant(), fmt.Sprintf("@ IN (%s, %s, %s, %s)", constant(), constant(), constant(), constant()))
	}
	switch c.class {
	case integer, identifier:
		forms = append(forms, fmt.Sprintf("@ %% %d = 0", 2+g.IntN(9)), "@ >= "+g.column(t, integer).name)
	case date, timestamp:
		forms = append(forms, "month(@) <= 6", "dayofweek(@) IN (0, 6)")
	}
	return g.fill(c, forms...)
}

// where returns a WHERE clause with from least to most conditions, or nothing.
func (g *generator) where(t table, least, most int) string {
	var clause string
	for i := range least + g.IntN(most-least+1) {
		joint := oneOf(g, " AND ", " AND ", " AND ", " OR ")
		if i == 0 {
			joint = " WHERE "
		}
		clause += joint + g.condition(t)
	}
	return clause
}

// key returns something to group by.
func (g *generator) key(t table) string {
	c := g.column(t, anyClass&^float)
	if g.IntN(3) > 0 {
		return c.name
	}
	switch c.class {
	case text:
		return g.fill(c, "left(@, 3)", "upper(@)", "length(@)", "substring(@, 3, 8)", "split_part(@, 'e', 2)", "replace(@, 'a', '')",
			"regexp_extract(@, '[a-z]+')", "coalesce(@, 'none')", "@ || '/' || "+g.column(t, integer).name)
	case date, timestamp:
		return g.fill(c, "year(@)", "date_trunc('month', @)", "date_trunc('week', @)", "@::DATE", "strftime(@, '%Y-%m')", "dayofweek(@)")
	case decimal:
		return g.fill(c, "round(@)", "floor(@ / 1000)", "@::BIGINT")
	default:
		return g.fill(c, "@ % 1000", "@ // 10", "@::VARCHAR", "CASE WHEN @ < "+c.quantile(0.3)+" THEN 'low' WHEN @ < "+c.quantile(0.8)+" THEN 'middle' ELSE 'high' END")
	}
}

// measure returns a number that is not negative, so that a sum of floats hardly depends on its order.
func (g *generator) measure(t table) string {
	c := g.column(t, number)
	if g.IntN(2) > 0 {
		return c.name
	}
	return g.fill(c, "@ * 1.5 + "+g.column(t, number).name, "@ * 1.0 * "+g.column(t, integer).name, "coalesce(@, 0)", "abs(@ - 50)", "@::DOUBLE / 7",
		"CASE WHEN "+g.condition(t)+" THEN @ ELSE 0 END", "greatest(@, 10)", "length("+g.column(t, text).name+")")
}

func (g *generator) aggregates(t table) string {
	list := make([]string, 1+g.IntN(3))
	for i := range list {
		list[i] = oneOf(g, "sum("+g.measure(t)+")", "sum("+g.measure(t)+")", "avg("+g.measure(t)+")",
			g.fill(g.column(t, anyClass), "min(@)", "max(@)", "count(@)"), "count(*) FILTER (WHERE "+g.condition(t)+")")
	}
	return strings.Join(list, ", ")
}
