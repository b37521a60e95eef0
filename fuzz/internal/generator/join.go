package generator

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// aliased returns a table whose columns have the names that a query of two tables uses for them.
func (t *table) aliased(alias string) *table {
	renamed := map[*column]*column{}
	rename := func(columns []*column) (copies []*column) {
		for _, c := range columns {
			if renamed[c] == nil {
				renamed[c] = new(*c)
				renamed[c].Name = alias + ". " + c.Name
			}
			copies = append(copies, renamed[c])
		}
		return copies
	}
	copied := &table{name: t.name + " " + alias, keys: t.keys, columns: rename(t.columns), key: rename(t.key)}
	for _, x := range t.indexes {
		x.columns = rename(x.columns)
		copied.indexes = append(copied.indexes, x)
	}
	return copied
}

// alike returns the pairs of columns of two tables that have one type.
func alike(left, right *table) (pairs [][2]*column) {
	for _, a := range left.columns {
		for _, b := range right.columns {
			if script.TypeOf(a.Column) == script.TypeOf(b.Column) {
				pairs = append(pairs, [2]*column{a, b})
			}
		}
	}
	return pairs
}

// pairing is two tables of a query, which have columns to compare.
type pairing struct {
	random
	left, right *table
	pairs       [][2]*column
}

// relational returns a query of t with a join or a subquery. That is of other, unless the two have no type in common.
func (r random) relational(t, other *table) string {
	if alike(t, other) == nil {
		other = t
	}
	p := pairing{random: r, left: t.aliased("l"), right: other.aliased("r")}
	if p.pairs = alike(p.left, p.right); r.oneIn(2) {
		return r.selectFrom(p.left.columns, p.left.name+" WHERE "+p.subquery()+r.sometimes(3, pick(r, " AND ", " OR ")+pick(r, p.subquery(), r.condition(p.left))))
	}
	from := fmt.Sprintf("%s %sJOIN %s ON %s", p.left.name, pick(r, "", "", "LEFT ", "RIGHT ", "FULL "), p.right.name, p.link())
	return r.selectFrom(slices.Concat(p.left.columns, p.right.columns), from+r.sometimes(2, " WHERE "+r.series(" AND ", p.either)))
}

// link returns conditions that tie the two tables together, mostly by an equality, and often on the right one's key.
func (p pairing) link() string {
	pair := pick(p.random, p.pairs...)
	if i := slices.IndexFunc(p.pairs, func(pair [2]*column) bool { return slices.Index(p.right.key, pair[1]) == 0 }); i >= 0 && p.oneIn(2) {
		pair = p.pairs[i]
	}
	op := "="
	if p.oneIn(12) {
		op = pick(p.random, "<", ">=")
	}
	return fmt.Sprint(pair[0].Name, " ", op, " ", pair[1].Name, p.sometimes(2, pick(p.random, " AND ", " AND ", " AND ", " OR ")+p.either()))
}

// either returns a condition on one of the tables, or on both.
func (p pairing) either() string {
	if pair := pick(p.random, p.pairs...); p.oneIn(3) {
		return fmt.Sprint(pair[0].Name, " ", pick(p.random, "=", "<>", "<", ">="), " ", pair[1].Name)
	}
	return p.condition(pick(p.random, p.left, p.right))
}

func (p pairing) subquery() string {
	pair, rest := pick(p.random, p.pairs...), " FROM "+p.right.name+" WHERE "+p.link()+")"
	if p.oneIn(5) {
		rest = " FROM " + p.right.name + p.sometimes(2, " WHERE "+p.condition(p.right)) + ")"
	}
	not, item := p.sometimes(3, "NOT "), pick(p.random, "min(", "max(")+pair[1].Name+")"
	switch p.IntN(3) {
	case 0:
		return not + "EXISTS (SELECT *" + rest
	case 1:
		return not + pair[0].Name + " IN (SELECT " + pair[1].Name + rest
	}
	if pair[0].Type == kivi.Int64 && p.oneIn(2) {
		item = pick(p.random, "count(*)", "count(DISTINCT "+pair[1].Name+")")
	}
	return fmt.Sprint(not, pair[0].Name, " ", pick(p.random, "=", "<", ">="), " (SELECT ", item, rest)
}
