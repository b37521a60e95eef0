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

	// Columns has the columns of the query's table, and then those of its other table. Items and conditions hold positions in it.
	Columns *Table
	Join    *Join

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

// TypeOfItem returns the type of a column, or of a count, min or max.
func (t *Table) TypeOfItem(item Item) value.Type {
	if strings.HasPrefix(item.Func, "count") {
		return value.Type{Kind: value.Int64}
	}
	return t.Type(item.Column)
}

func (p *parser) query(step *Step) {
	start, s := p.at, p.lookAhead()
	q := &Select{Limit: -1, Columns: s.Table}
	p.oneOf("select")
	distinct := p.take("distinct")
	p.each(func() { q.Items = append(q.Items, p.items(s)...) })
	p.oneOf("from")
	if q.Join = p.from(s, q); p.take("where") {
		q.Where = p.conditions(s, q)
	}
	p.groupBy(s, q, distinct)
	if p.take("order") {
		p.oneOf("by")
		p.each(func() { q.OrderBy = append(q.OrderBy, p.order(s.Table, q)) })
	}
	if p.take("limit") {
		q.Limit, q.Offset = p.number(), p.option("offset")
	}
	q.SQL = strings.Join(p.all[start:p.at], " ")
	step.Table, step.Other, step.Select = s.left, s.right, q
}

func (p *parser) items(s scope) (items []Item) {
	if p.take("*") {
		for column := range s.visible() {
			items = append(items, Item{Column: column})
		}
		return items
	}
	if !p.peek(1, "(") {
		return []Item{{Column: p.positionIn(s)}}
	}
	item := Item{Func: p.oneOf("count", "sum", "avg", "min", "max")}
	p.oneOf("(")
	switch {
	case item.Func == "count" && p.take("*"):
		item.Func = CountRows
	case item.Func == "count" && p.take("distinct"):
		item.Func, item.Column = CountDistinct, p.positionIn(s)
	default:
		item.Column = p.positionIn(s)
	}
	if p.oneOf(")"); p.err == nil && (item.Func == "sum" || item.Func == "avg") && !Summable(s.Type(item.Column)) {
		p.fail("%s needs a column of numbers", item.Func)
	}
	return []Item{item}
}

func (p *parser) groupBy(s scope, q *Select, distinct bool) {
	var groups []Item
	if p.take("group") {
		p.oneOf("by")
		p.each(func() { groups = append(groups, Item{Column: p.positionIn(s)}) })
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
