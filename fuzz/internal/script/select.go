package script

import (
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Select is a query, in the part of the language that the model answers.
type Select struct {
	// SQL has a ? for each of Args.
	SQL  string
	Args Row

	Items []Item
	// Where holds for a row if all the conditions of any one alternative do.
	Where [][]Condition
	// Grouped says that the items which are not aggregates make groups.
	Grouped bool
	OrderBy []Order
	// Limit is negative if there is none.
	Limit, Offset int
}

// Item is a column, or with a Func an aggregate of it.
type Item struct {
	// Func is count, sum, avg, min or max, or else CountRows or CountDistinct.
	Func   string
	Column int
}

// The aggregates that are not spelt as their name and a column.
const (
	CountRows     = "count(*)"
	CountDistinct = "count(distinct)"
)

// Condition tests a column against constants.
type Condition struct {
	Not    bool
	Column int
	// Op is a comparison, or between, in, like or is (NULL).
	Op     string
	Values Row
}

// Order sorts by an item.
type Order struct {
	Item                   int
	Descending, NullsFirst bool
}

// Inexact reports whether an item adds up floats, whose last digits depend on the order.
func (t *Table) Inexact(item Item) bool {
	return item.Func == "avg" || item.Func == "sum" && t.Type(item.Column).Kind == value.Float64
}

// Summable reports whether sum and avg take a type.
func Summable(t value.Type) bool {
	return t.Kind == value.Int64 || t.Kind == value.Float64 || t.Kind == value.Decimal
}

func (p *parser) query() (*Table, *Select) {
	start, q := p.at, &Select{Limit: -1}
	// The items make sense only once the table is known.
	for p.more() && !p.take("from") {
		p.at++
	}
	t := p.table()
	p.at, p.mentions = start, nil
	p.oneOf("select")
	distinct := p.take("distinct")
	p.each(func() { q.Items = append(q.Items, p.items(t)...) })
	p.oneOf("from")
	p.table()
	for more := p.take("where"); more; more = p.take("or") {
		all := []Condition{p.condition(t, q)}
		for p.take("and") {
			all = append(all, p.condition(t, q))
		}
		q.Where = append(q.Where, all)
	}
	p.groupBy(t, q, distinct)
	if p.take("order") {
		p.oneOf("by")
		p.each(func() { q.OrderBy = append(q.OrderBy, p.order(t, q)) })
	}
	if p.take("limit") {
		q.Limit, q.Offset = p.number(), p.option("offset")
	}
	q.SQL = strings.Join(p.all[start:p.at], " ")
	return t, q
}

func (p *parser) items(t *Table) (items []Item) {
	if p.take("*") {
		for column := range t.Columns {
			items = append(items, Item{Column: column})
		}
		return items
	}
	if p.at+1 >= len(p.all) || p.all[p.at+1] != "(" {
		return []Item{{Column: p.position(t)}}
	}
	item := Item{Func: p.oneOf("count", "sum", "avg", "min", "max")}
	p.oneOf("(")
	switch {
	case item.Func == "count" && p.take("*"):
		item.Func = CountRows
	case item.Func == "count" && p.take("distinct"):
		item.Func, item.Column = CountDistinct, p.position(t)
	default:
		item.Column = p.position(t)
	}
	if p.oneOf(")"); p.err == nil && (item.Func == "sum" || item.Func == "avg") && !Summable(t.Type(item.Column)) {
		p.fail("%s needs a column of numbers", item.Func)
	}
	return []Item{item}
}

func (p *parser) condition(t *Table, q *Select) Condition {
	c := Condition{Not: p.take("not"), Column: p.position(t), Op: p.oneOf("=", "<>", "<", "<=", ">", ">=", "between", "in", "like", "is")}
	constant := func() {
		if p.err != nil {
			return
		}
		v := p.value(t.Type(c.Column))
		c.Values, q.Args, p.all[p.at-1] = append(c.Values, v), append(q.Args, v), "?"
	}
	switch c.Op {
	case "is":
		c.Not = c.Not != p.take("not")
		p.oneOf("null")
	case "in":
		p.list(constant)
	case "between":
		constant()
		p.oneOf("and")
		constant()
	default:
		constant()
	}
	if p.err == nil && c.Op == "like" && t.Type(c.Column).Kind != value.String {
		p.fail("LIKE needs a column of strings")
	}
	return c
}

func (p *parser) groupBy(t *Table, q *Select, distinct bool) {
	var groups []Item
	if p.take("group") {
		p.oneOf("by")
		p.each(func() { groups = append(groups, Item{Column: p.position(t)}) })
	}
	plain := slices.DeleteFunc(slices.Clone(q.Items), func(item Item) bool { return item.Func != "" })
	aggregates := len(plain) < len(q.Items) || groups != nil
	if aggregates && (distinct || !slices.Equal(plain, groups)) {
		p.fail("GROUP BY must list just the plain columns that are selected, and without DISTINCT")
	}
	q.Grouped = aggregates || distinct
}

func (p *parser) order(t *Table, q *Select) Order {
	o := Order{Item: p.number() - 1, Descending: !p.take("asc") && p.take("desc")}
	o.NullsFirst = p.take("nulls") && p.oneOf("first", "last") == "first"
	if p.err == nil && (o.Item < 0 || o.Item >= len(q.Items) || t.Inexact(q.Items[o.Item])) {
		p.fail("ORDER BY needs the position of an item, and not of a sum of floats or an average")
	}
	return o
}
