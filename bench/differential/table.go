package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/bench/differential/sqlgen"
	"github.com/kivi-engine/kivi/internal/base/value"
)

var kinds = []value.Kind{value.Bool, value.Int64, value.Float64, value.Decimal, value.String, value.Bytes, value.Date, value.Timestamp}

type row []value.Value

// table is what both engines should hold.
type table struct {
	name string
	// small says that it has only the columns and values that package sqlgen expects.
	small   bool
	columns []column
	// key is nil for a hidden key.
	key []int
	// indexes has the columns of each index, oldest first. It is never changed in place.
	indexes [][]int
	// dropped counts the indexes that it no longer has, which were the oldest.
	dropped int
	// rows is in key order. A row is never changed in place.
	rows []row
	// target is the rows that it starts with, and drawn is how many were ever made.
	target, drawn int
}

type column struct {
	name string
	value.Type
	// A value is one of spread ordinary ones, unless it is NULL or extreme.
	spread                      int
	nullPercent, extremePercent int
	// rising gives neighbouring rows like values, so that statistics can rule leaves out.
	rising bool
	// small gives it the values of package sqlgen.
	small bool
}

func newColumn(d random, kind value.Kind, position int) column {
	c := column{
		name: fmt.Sprintf("%.2s%d", kind, position), Type: d.typeOf(kind), spread: pick(d, 1, 3, 10, 10, 40, 300, 100_000),
		nullPercent: pick(d, 0, 0, 0, 5, 5, 20, 20, 60, 100), extremePercent: pick(d, 0, 0, 0, 1, 10, 50), rising: d.percent(25),
	}
	if d.percent(10) {
		c.name = pick(d, "größe ", "order by ", `a"b`, "?") + c.name
	}
	return c
}

func (c column) public() kivi.Column {
	return kivi.Column{Name: c.name, Type: kivi.Type(c.Kind), Scale: int(c.Scale)}
}

func (c column) draw(d random, position int) value.Value {
	switch {
	case d.percent(c.nullPercent):
		return value.Value{}
	case c.small:
		return sqlgen.Value(c.Kind, int64(d.IntN(c.spread)-c.spread/4))
	case d.percent(c.extremePercent):
		return d.extreme(c.Type)
	case c.rising:
		return ordinary(c.Type, int64(position/(1+100/c.spread)))
	default:
		return ordinary(c.Type, int64(d.IntN(c.spread)-c.spread/3))
	}
}

func newTable(d random) *table {
	t := &table{name: "t", target: pick(d, 0, 3, 30, 30, 100, 100, 100, 300, 300, 300, 300, 1000, 1000, 4000)}
	all := slices.Concat(kinds, []value.Kind{value.Int64, value.Int64, value.Float64, value.Decimal, value.String, pick(d, kinds...)})
	for position, i := range d.Perm(len(all)) {
		t.columns = append(t.columns, newColumn(d, all[i], position))
	}
	for _, c := range d.Perm(len(all))[:pick(d, 0, 1, 1, 2, 2, 3)] {
		t.key, t.columns[c].nullPercent, t.columns[c].spread = append(t.key, c), 0, pick(d, 3, 10)
	}
	if t.key != nil {
		last := &t.columns[t.key[len(t.key)-1]]
		last.spread, last.extremePercent = 100+2*t.target, min(last.extremePercent, 10)
	}
	return t
}

// definition returns the statement that creates the table. Only a small table has its key there.
func (t *table) definition() string {
	var parts []string
	for _, c := range t.columns {
		parts = append(parts, quote(c.name)+" "+sqlName(c.Type))
	}
	if t.small && t.key != nil {
		parts = append(parts, "PRIMARY KEY ("+strings.Join(t.names(t.key), ", ")+")")
	}
	return "CREATE TABLE " + t.name + " (" + strings.Join(parts, ", ") + ")"
}

func (t *table) clone() *table {
	copied := *t
	copied.rows = slices.Clone(t.rows)
	return &copied
}

func (t *table) names(positions []int) (names []string) {
	for _, c := range positions {
		names = append(names, t.columns[c].name)
	}
	return names
}

func (t *table) newRow(d random) (r row) {
	for _, c := range t.columns {
		r = append(r, c.draw(d, t.drawn))
	}
	t.drawn++
	return r
}

// sortRows puts the rows in key order, and keeps the last row of each key.
func (t *table) sortRows() {
	if t.key == nil {
		return
	}
	byKey := func(a, b row) (order int) {
		for i := 0; i < len(t.key) && order == 0; i++ {
			order = value.Compare(a[t.key[i]], b[t.key[i]])
		}
		return order
	}
	slices.Reverse(t.rows)
	slices.SortStableFunc(t.rows, byKey)
	t.rows = slices.CompactFunc(t.rows, func(a, b row) bool { return byKey(a, b) == 0 })
}

// terms returns each column, with what is known of its values.
func (t *table) terms() (terms []term) {
	for position, c := range t.columns {
		column := term{text: quote(c.name), Type: c.Type, name: c.name}
		for _, r := range t.rows {
			if v := r[position]; !v.IsNull() {
				size, finite := sizeOf(v)
				column.size, column.special = math.Max(column.size, size), column.special || !finite
				column.samples = append(column.samples, v)
			}
		}
		terms = append(terms, column)
	}
	return terms
}
