package main

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// query is the text of a query, and how to compare its answers.
type query struct {
	// text has «parts for DuckDB alone», ‹parts for KiVi alone›, and ⟦the position⟧ of each parameter.
	text       string
	parameters []value.Value
	// invalid says that both should refuse it.
	invalid bool

	items []term
	// DuckDB's rows go on after the items: with the tolerance of each item in inexact, and then with each sort key.
	inexact  []int
	sortKeys int
	// ordered says that no two rows tie.
	ordered bool
	// signedZeros says that -0 must not be 0.
	signedZeros bool
	// What DuckDB is not asked to do, since its choice among rows would be its own, is done to its answer.
	dropRepeats   bool
	offset, limit int
}

var (
	onlyDuck    = regexp.MustCompile(`«[^»]*»`)
	onlyKivi    = regexp.MustCompile(`‹[^›]*›`)
	placeholder = regexp.MustCompile(`⟦\d+⟧`)
	unmark      = strings.NewReplacer("«", "", "»", "", "‹", "", "›", "")
)

func position(mark string) int {
	i, _ := strconv.Atoi(strings.Trim(mark, "⟦⟧"))
	return i
}

func (q *query) forKivi() (sql string, args []any) {
	sql = placeholder.ReplaceAllStringFunc(onlyDuck.ReplaceAllString(q.text, ""), func(mark string) string {
		args = append(args, q.parameters[position(mark)].Go())
		return ""
	})
	return unmark.Replace(sql), args
}

// forDuck numbers the parameters, since DuckDB would not take two question marks for the same key of a group.
func (q *query) forDuck() (sql string, args []value.Value) {
	var marks []string
	sql = placeholder.ReplaceAllStringFunc(onlyKivi.ReplaceAllString(q.text, ""), func(mark string) string {
		if !slices.Contains(marks, mark) {
			marks, args = append(marks, mark), append(args, q.parameters[position(mark)])
		}
		return fmt.Sprint("$", 1+slices.Index(marks, mark))
	})
	return unmark.Replace(sql), args
}

// forDuckAlone marks text that may have marks of its own.
func forDuckAlone(text string) string {
	return "«" + unmark.Replace(onlyKivi.ReplaceAllString(text, "")) + "»"
}

// forKiviAlone marks text that only KiVi gets.
func forKiviAlone(text string) string {
	return "‹" + unmark.Replace(onlyDuck.ReplaceAllString(text, "")) + "›"
}

// builder draws a query, clause by clause.
type builder struct {
	generator
	*query
	table *table
	// all has the columns of the table, and columns those that the query may name.
	all, columns []term
	indexes      [][]int

	grouped, distinct bool
	// aliases has the names that items were given.
	aliases                              []term
	selected, extra                      []string
	where, groupBy, having, orderBy, cut string
}

// querySeed stands for a query. It keeps what the table had when the query was first drawn, so that the text outlasts changes to that.
type querySeed struct {
	text     uint64
	reusable bool
	columns  int
	indexes  [][]int
}

// newQuery draws a query of a table with these columns. If it is reusable, args chooses its arguments.
func newQuery(seed querySeed, args uint64, t *table, columns []term) *query {
	q, d := &query{limit: math.MaxInt}, newRandom(seed.text)
	risky, named := d.percent(25), columns[:seed.columns:seed.columns]
	b := builder{
		generator: generator{random: d, leaves: named, risky: risky, nulls: !risky, parameters: &q.parameters},
		query:     q, table: t, all: columns, columns: named, indexes: seed.indexes,
	}
	if seed.reusable {
		b.arguments = &arguments{random: newRandom(args), unusual: args%3 == 0}
	}
	if q.invalid = d.percent(2); q.invalid {
		q.text = b.mistake()
		return q
	}
	b.grouped, b.distinct = d.percent(40), d.percent(12)
	if b.grouped {
		b.group()
	} else {
		b.project()
	}
	b.filter()
	b.order()
	b.page()
	head := "SELECT "
	if b.dropRepeats {
		head += "‹DISTINCT ›"
	} else if b.distinct {
		head += "DISTINCT "
	}
	q.text = head + strings.Join(b.selected, ", ") + strings.Join(b.extra, "") + pick(d, " FROM t", " from T", "\n/* all */ FROM \"t\" -- rows\n") +
		b.where + b.groupBy + b.having + b.orderBy + b.cut + pick(d, "", "", ";")
	return q
}

func (b *builder) depth() int { return pick(b.random, 0, 0, 1, 1, 2, 3) }

// add puts an item in the select list, perhaps under an alias, and returns what names it in GROUP BY or ORDER BY.
func (b *builder) add(t term) (reference string) {
	text, reference := t.text, strconv.Itoa(len(b.items)+1)
	if b.percent(30) {
		t.name = fmt.Sprint(pick(b.random, "x", "x", "my col "), len(b.items))
		text += pick(b.random, " AS ", " ") + quote(t.name)
		alias := t
		alias.text, alias.level, reference = quote(t.name), atom, quote(t.name)
		b.aliases = append(b.aliases, alias)
	}
	b.items, b.selected = append(b.items, t), append(b.selected, text)
	return reference
}

func (b *builder) project() {
	if b.percent(8) {
		b.items, b.selected = slices.Clone(b.all), []string{"*"}
	}
	for len(b.items) == 0 || b.percent(55) {
		// A compound that is not narrowed shows the scale that DuckDB gives it.
		t, ok := b.compound(pick(b.random, b.leaves...).Kind, b.IntN(2))
		if !ok || !b.allows(t) || b.percent(70) {
			t = b.term(pick(b.random, b.leaves...).Kind, b.depth())
		}
		b.add(t)
		b.seeAliases()
	}
}

// seeAliases lets later terms use the aliases so far. Their types may be narrower in DuckDB than a column's.
func (b *builder) seeAliases() {
	for _, alias := range b.aliases {
		if alias.name = ""; !alias.constant && !alias.fails {
			b.leaves = append(slices.Clip(b.leaves), alias.narrowed())
		}
	}
	b.aliases = nil
}

func (b *builder) filter() {
	g := b.generator
	if b.grouped {
		g.leaves = b.columns
	}
	switch n := b.IntN(10); {
	case n < 2 && b.table.key != nil:
		b.where = " WHERE " + g.onPrefix(b.table.key).text
	case n < 4 && len(b.indexes) > 0:
		b.where = " WHERE " + g.onPrefix(pick(b.random, b.indexes...)).text
	case n < 7:
		b.where = " WHERE " + g.condition(b.depth()).text
	}
}

func (b *builder) order() {
	var keys []string
	add := func(t term, text, direction string) {
		keys, b.extra = append(keys, text+direction), append(b.extra, forDuckAlone(", "+t.text))
	}
	direction := func() string {
		return pick(b.random, "", "", " ASC", " DESC", " desc") + pick(b.random, "", "", "", " NULLS FIRST", " NULLS LAST")
	}
	plain := !b.grouped && !b.distinct
	if plain && b.table.key != nil && b.percent(20) {
		same := direction()
		for _, c := range b.table.key[b.IntN(5)/4%len(b.table.key):] {
			if add(b.columns[c], b.columns[c].text, pick(b.random, same, same, same, direction())); b.percent(25) {
				break
			}
		}
	}
	for b.percent(40) {
		i := b.IntN(len(b.items))
		switch item := b.items[i]; {
		case !b.distinct && b.percent(50):
			t := b.safe().varying(b.depth())
			add(t, t.text, direction())
		case slices.Contains(b.inexact, i):
		case item.name != "" && b.percent(70):
			add(item, quote(item.name), direction())
		default:
			add(item, strconv.Itoa(i+1), direction())
		}
	}
	b.sortKeys, b.signedZeros = len(keys), plain && keys == nil
	switch {
	case keys != nil:
		b.orderBy = " ORDER BY " + strings.Join(keys, ", ")
	case !b.grouped && (plain || b.percent(50)):
		// DuckDB's table is loaded in key order.
		b.orderBy, b.ordered, b.dropRepeats = "« ORDER BY rowid»", true, b.distinct
	}
}

func (b *builder) page() {
	if b.risky || b.percent(50) {
		return
	}
	count, limit := b.oneOf(0, 1, 1, 2, 3, 5, 10, 10, 70, 1000, 1<<40)
	b.cut = " LIMIT " + count.text
	offset := 0
	if b.percent(60) {
		count, offset = b.oneOf(0, 1, 2, 9, 100)
		b.cut += " OFFSET " + count.text
	}
	if !b.ordered || b.dropRepeats {
		b.cut, b.limit, b.offset = forKiviAlone(b.cut), limit, offset
	}
}

// mistake returns a query that makes no sense.
func (b *builder) mistake() string {
	column := func(kinds ...value.Kind) string {
		kind := pick(b.random, kinds...)
		return b.columns[slices.IndexFunc(b.columns, func(t term) bool { return t.Kind == kind })].text
	}
	return strings.NewReplacer(
		"#", column(value.Int64, value.Decimal, value.Float64), "$", column(value.String), "@", column(value.Date, value.Timestamp),
	).Replace(pick(b.random,
		"SELECT # + $ FROM t", "SELECT @ * 2 FROM t", "SELECT -$ FROM t", "SELECT abs(@) FROM t", "SELECT round($) FROM t",
		"SELECT lower(#) FROM t", "SELECT length(@) FROM t", "SELECT substr($) FROM t", "SELECT substr($, @) FROM t",
		"SELECT year(#) FROM t", "SELECT date_trunc('day', $) FROM t", "SELECT coalesce(#, @) FROM t", "SELECT nothing(#) FROM t",
		"SELECT CASE WHEN true THEN # ELSE $ END FROM t", "SELECT CAST(# AS nothing) FROM t", "SELECT CAST(# AS DECIMAL(3,4)) FROM t",
		"SELECT 1 FROM t WHERE $ < #", "SELECT 1 FROM t WHERE @ > #", "SELECT 1 FROM t WHERE # LIKE 'a'", "SELECT 1 FROM t WHERE $ BETWEEN # AND 5",
		"SELECT sum($) FROM t", "SELECT sum(@) FROM t", "SELECT avg($) FROM t", "SELECT sum(max(#)) FROM t", "SELECT count(#, $) FROM t",
		"SELECT #, count(*) FROM t", "SELECT $ FROM t GROUP BY #", "SELECT # FROM t GROUP BY # HAVING $ = ''", "SELECT # FROM t GROUP BY # ORDER BY $",
		"SELECT 1 FROM t WHERE count(*) > 0", "SELECT count(*) FROM t GROUP BY 1", "SELECT # FROM t GROUP BY 2", "SELECT # FROM t ORDER BY 0",
		"SELECT # FROM t ORDER BY 'a'", "SELECT # FROM t LIMIT -1", "SELECT # FROM t LIMIT #", "SELECT nothing FROM t", "SELECT # FROM nothing",
		"SELECT # FROM t WHERE", "SELECT (# FROM t", "SELECT 'a FROM t", "SELECT # < 1 < 2 FROM t", "SELECT # FROM t WHERE # = ?",
	))
}
