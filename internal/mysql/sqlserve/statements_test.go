//go:build gms_pure_go

package sqlserve

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

var columnTypes = map[class][]string{
	integerClass: {"INT", "TINYINT", "SMALLINT UNSIGNED", "BIGINT", "INT UNSIGNED", "MEDIUMINT", "BIGINT UNSIGNED", "BOOLEAN"}, decimalClass: {"DECIMAL(8,2)", "DECIMAL(5,1)", "DECIMAL(22,3)"},
	doubleClass: {"DOUBLE", "DOUBLE", "FLOAT"}, textClass: {"VARCHAR(12)", "VARCHAR(5)", "CHAR(8)", "TEXT", "ENUM('oak','a','b','12')", "SET('oak','a','b','e')", "VARBINARY(12)"},
	dateClass: {"DATE"}, datetimeClass: {"DATETIME", "DATETIME(3)", "TIMESTAMP NULL"}, timeClass: {"TIME(6)"},
}

const generatedTables, generatedRows = 3, 12

// createTable adds a table with a column id, which is its key or else only unique.
func (g *generator) createTable(n int) string {
	columns := []generatedColumn{{"id", integerClass}}
	parts := []string{g.one("id INT PRIMARY KEY", "id BIGINT PRIMARY KEY", "id INT NOT NULL UNIQUE")}
	for i, c := range []class("iisds" + allClasses[2:]) {
		name, declared := fmt.Sprint("c", i), g.one(columnTypes[c]...)
		// MariaDB rounds a number before it looks it up.
		if columns = append(columns, generatedColumn{name, c}); g.chance(15) && declared != "TEXT" && declared != "DECIMAL(5,1)" {
			parts = append(parts, "KEY ("+name+")")
		}
		if c == integerClass && g.chance(30) {
			declared += " NOT NULL DEFAULT 3"
		}
		parts = append(parts, name+" "+declared)
	}
	if g.chance(30) {
		parts = append(parts, "twice BIGINT AS (coalesce(c0, 0) * 2) STORED", "CHECK (c1 <> 10 OR c3 > 1)")
	}
	g.tables = append(g.tables, columns)
	return fmt.Sprintf("CREATE TABLE t%d (%s) COLLATE %s", n, strings.Join(parts, ", "), g.collation)
}

// row returns what follows INSERT.
func (g *generator) row(table int) string {
	names, values := []string{"id"}, []string{strconv.Itoa(g.IntN(2 * generatedRows))}
	for _, c := range g.tables[table][1:] {
		if g.chance(80) {
			names, values = append(names, c.name), append(values, g.one(literals[c.class]...))
		}
	}
	return fmt.Sprintf(" INTO t%d (%s) VALUES (%s)", table, strings.Join(names, ", "), strings.Join(values, ", "))
}

// table makes the columns of a table visible, and returns its entry in FROM. It is not the excluded one.
func (g *generator) table(excluded int) string {
	n := g.IntN(generatedTables)
	if n == excluded {
		n = (n + 1) % generatedTables
	}
	g.aliases++
	g.show(n, fmt.Sprint("a", g.aliases))
	return fmt.Sprintf("t%d a%d", n, g.aliases)
}

func (g *generator) show(table int, alias string) {
	for _, c := range g.tables[table] {
		g.visible = append(slices.Clip(g.visible), generatedColumn{alias + "." + c.name, c.class})
	}
}

func (g *generator) from() string {
	from := g.table(-1)
	for range g.IntN(5) / 2 {
		from += g.one(" JOIN ", " JOIN ", " LEFT JOIN ", " RIGHT JOIN ") + g.table(-1) + " ON " + g.fill("($x = $x)", g.class("iissdD"), 0)
		if g.chance(30) {
			from += g.one(" AND ", " OR ") + g.expression(truthClass, 1)
		}
	}
	return " FROM " + from
}

func (g *generator) where(depth int) string {
	if g.chance(25) {
		return ""
	}
	return " WHERE " + g.expression(truthClass, depth)
}

// subquery reads any table but the first, since only that is written with subqueries.
func (g *generator) subquery(c class) string {
	outer, compared := g.visible, g.class("iisdD")
	defer func() { g.visible = outer }()
	subject := g.expression(compared, 1)
	g.visible = nil
	from := " FROM " + g.table(0)
	own := g.visible
	inner, value := g.expression(compared, 1), own[slices.IndexFunc(own, func(column generatedColumn) bool { return column.class == c || c == truthClass })].name
	g.visible = slices.Concat(outer, own)
	from += g.where(1)
	switch {
	case c == textClass:
		return "(SELECT " + value + from + " ORDER BY " + own[0].name + " LIMIT 1)"
	case c != truthClass:
		return "(SELECT " + g.one("min", "max") + "(" + value + ")" + from + ")"
	case g.chance(30):
		return g.one("", "NOT ") + "EXISTS (SELECT 1" + from + ")"
	default:
		return "(" + subject + g.one(" IN ", " NOT IN ", " > ALL ", " <= ANY ", " <> ALL ") + "(SELECT " + inner + from + "))"
	}
}

// generated is a statement, with how its result is compared.
type generated struct {
	text string
	// ordered says that its rows have one order. folds says that it may return any of the texts that its collation takes as equal.
	ordered, folds bool
	// written is the table that it changes, if any.
	written string
}

func (g *generator) list(classes string, depth int) string {
	var all []string
	for _, c := range []class(classes) {
		all = append(all, g.expression(c, depth))
	}
	return strings.Join(all, ", ")
}

func (g *generator) classes(most int) string {
	classes := make([]class, 1+g.IntN(most))
	for i := range classes {
		classes[i] = g.class("iiissddb" + allClasses)
	}
	return string(classes)
}

// aggregate has no quotient, whose places depend on whether the reference's plan has a temporary table.
func (g *generator) aggregate() string {
	for {
		form := g.one("count(*)", "count($x)", "count(DISTINCT $x)", "count(DISTINCT $x, $s)", "sum($n)", "sum(DISTINCT $i)", "avg($i)", "avg($d)", "avg($f + 0e0)", "min($x)", "max($x)", "bit_or($i)", "bit_and($i)", "var_pop($f + 0e0)")
		if call := g.fill(form, g.class(allClasses), 2); !strings.Contains(call, " / ") {
			return call
		}
	}
}

func (g *generator) statement() generated {
	g.visible, g.aliases = nil, 0
	switch kind := g.IntN(100); {
	case kind < 35:
		from := " FROM " + g.table(-1)
		return generated{text: "SELECT a1.id, " + g.list(g.classes(2), 3) + from + " ORDER BY a1.id", ordered: true}
	case kind < 50:
		from := g.from()
		return generated{text: "SELECT " + g.list(g.classes(3), 1) + from + g.where(3)}
	case kind < 55:
		from := " FROM " + g.table(-1)
		return generated{text: "SELECT a1.id" + from + g.where(2) + " ORDER BY coalesce(" + g.leaf(g.class(allClasses)) + ")" + g.one("", " DESC") + ", a1.id LIMIT " + g.one("3", "2, 4", "99"), ordered: true}
	case kind < 68:
		from := g.from()
		if g.chance(25) {
			return generated{text: "SELECT " + g.aggregate() + ", " + g.aggregate() + from + g.where(2), folds: true}
		}
		return generated{text: "SELECT " + g.list(g.classes(1), 1) + " AS k, " + g.aggregate() + from + g.where(1) + " GROUP BY k" + g.one("", "", " HAVING count(*) > 1"), folds: true}
	case kind < 72:
		from := g.from()
		return generated{text: "SELECT DISTINCT " + g.list(g.classes(2), 1) + from, folds: true}
	case kind < 78:
		return g.setOperation()
	case kind < 85:
		return g.window()
	default:
		return g.write()
	}
}

func (g *generator) setOperation() generated {
	classes := g.classes(2)
	side := func() string {
		g.visible = nil
		from := " FROM " + g.table(-1)
		return "SELECT " + g.list(classes, 1) + from + g.where(1)
	}
	return generated{text: side() + g.one(" UNION ", " UNION ALL ", " INTERSECT ", " EXCEPT ") + side(), folds: true}
}

func (g *generator) window() generated {
	from := " FROM " + g.table(-1)
	column := func() string { return g.visible[g.IntN(len(g.visible))].name }
	over := g.one("", "PARTITION BY "+column()+" ") + "ORDER BY " + column() + g.one("", " DESC")
	call := g.one("rank()", "dense_rank()", "count(*)", "sum($i)", "avg($d)", "min($x)", "cume_dist()")
	if g.chance(50) {
		call, over = g.one("row_number()", "lag($x)", "lead($x, 2)", "ntile(3)"), over+", a1.id"
	} else if g.chance(50) {
		call, over = g.one("sum($i)", "max($x)", "first_value($x)", "last_value($x)"), over+", a1.id ROWS BETWEEN "+g.one("1", "UNBOUNDED")+" PRECEDING AND "+g.one("CURRENT ROW", "2 FOLLOWING")
	}
	return generated{text: "SELECT a1.id, " + g.fill(call, g.class(allClasses), 1) + " OVER (" + over + ")" + from + " ORDER BY a1.id", ordered: true, folds: true}
}

func (g *generator) write() generated {
	target := g.tables[0][1+g.IntN(len(g.tables[0])-1)]
	value := func() string {
		if g.chance(15) && target.class != timeClass {
			return g.one(literals[g.class("ids")]...)
		}
		return g.expression(target.class, 2)
	}
	s := generated{written: "t0"}
	switch kind := g.IntN(100); {
	case kind < 25:
		s.text = g.one("INSERT", "INSERT", "REPLACE") + g.row(0)
	case kind < 35:
		g.show(0, "t0")
		s.text = "INSERT" + g.row(0) + " ON DUPLICATE KEY UPDATE " + target.name + " = " + g.one(g.expression(target.class, 1), "VALUES("+target.name+")")
	case kind < 45:
		from := " FROM " + g.table(0)
		s.text = "INSERT INTO t0 (id, " + target.name + ") SELECT a1.id + " + strconv.Itoa(g.IntN(4)*10) + ", " + value() + from + g.where(1) + " ORDER BY a1.id LIMIT 2"
	case kind < 75:
		g.show(0, "t0")
		s.text = "UPDATE t0 SET " + target.name + " = " + value() + g.one("", "", ", c0 = ("+target.name+" IS NULL) + c1") + g.where(2) + " ORDER BY id" + g.one("", " LIMIT 3")
	case kind < 85:
		g.show(0, "t0")
		s.text = "UPDATE t0 JOIN " + g.table(0) + " ON a1.id = t0.id SET t0." + target.name + " = " + value() + g.where(1)
	default:
		g.show(0, "t0")
		s.text = "DELETE FROM t0" + g.where(2) + " ORDER BY id LIMIT 2"
	}
	return s
}
