package main

import (
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// group draws GROUP BY, a select list over the groups, and HAVING.
func (b *builder) group() {
	rows := b.generator
	var leaves []term
	var keys []string
	for range pick(b.random, 0, 0, 1, 1, 1, 2, 2, 3) {
		key := rows.safe().varying(b.depth())
		key.anyZeroSign = key.Kind == value.Float64
		text := key.text
		if b.percent(80) {
			text = pick(b.random, text, b.add(key))
		}
		keys, leaves = append(keys, text), append(leaves, key)
	}
	if keys != nil {
		b.groupBy = " GROUP BY " + strings.Join(keys, ", ")
	}
	for wanted := len(leaves) + 3; len(leaves) < wanted; {
		if t, tolerance := b.aggregate(rows.safe()); tolerance == "" && !t.fails {
			leaves = append(leaves, t)
		}
	}
	b.leaves = leaves
	// Without keys, only an aggregate in the select list makes it a query over groups.
	for needed := keys == nil; needed || len(b.items) == 0 || b.percent(55); {
		t, tolerance := b.aggregate(rows)
		switch {
		case !needed && b.percent(40):
			b.add(b.term(pick(b.random, b.leaves...).Kind, b.depth()))
		case t.fails && !b.risky || tolerance != "" && b.distinct:
			continue
		case tolerance != "":
			b.inexact, b.extra = append(b.inexact, len(b.items)), append(b.extra, forDuckAlone(", "+tolerance))
			b.items, b.selected = append(b.items, t), append(b.selected, t.text)
		default:
			b.add(t)
		}
		needed = false
	}
	// KiVi finishes the sums of all groups, and DuckDB's casts see only those that HAVING keeps.
	if !b.risky && b.percent(35) {
		g := b.generator
		for _, alias := range b.aliases {
			if alias.name = ""; !alias.constant {
				g.leaves = append(g.leaves, alias)
			}
		}
		b.having = " HAVING " + g.condition(b.depth()).text
	}
}

// aggregate returns a call over rows. If rounding may change its result, it also returns an expression that bounds by how much.
func (b *builder) aggregate(rows generator) (t term, tolerance string) {
	name, count := pick(b.random, "count", "count", "sum", "sum", "avg", "min", "MAX"), float64(len(b.table.rows))
	kind := pick(b.random, kinds...)
	switch name {
	case "sum":
		kind = pick(b.random, value.Int64, value.Int64, value.Decimal, value.Decimal, value.Float64, value.Float64, value.Bool)
	case "avg":
		kind = pick(b.random, value.Int64, value.Int64, value.Decimal, value.Float64, value.Date, value.Timestamp)
	}
	arg, distinct := rows.term(kind, b.depth()), pick(b.random, "", "", "", "DISTINCT ")
	t = derive(arg.Type, atom, name+"("+distinct+arg.text+")", arg)
	t.constant, t.anyZeroSign = false, kind == value.Float64
	switch {
	case name == "count":
		t = term{text: pick(b.random, t.text, t.text, "count(*)"), Type: intType, size: count, fails: arg.fails}
	case name != "sum" && name != "avg":
	case kind == value.Date || kind == value.Timestamp:
		t.Type, t.samples = timestampType, nil
	case kind == value.Float64 && arg.size > 1e300:
		// Whether such a sum overflows depends on its order.
		return b.aggregate(rows)
	case kind == value.Float64:
		// Each of n additions is off by at most 2^-53 of the sum of the magnitudes, in either engine.
		tolerance = fmt.Sprintf("%s(CASE WHEN isfinite(%s) THEN abs(%[2]s) END) * (count(*) + 1) * 2.3e-16", name, arg.text)
		if distinct != "" {
			tolerance = strings.Replace(tolerance, "avg", "max", 1)
		}
	case name == "avg":
		// The sum is exact. DuckDB divides it as a long double, whose precision depends on the platform.
		if t.Type, t.samples = floatType, nil; kind == value.Decimal || arg.size*count > 1<<40 || count > 1<<10 {
			tolerance = "abs(" + t.text + ") * 4.5e-16"
		}
	case kind == value.Decimal:
		t = t.narrowed().sized(arg.size * count)
	default:
		t.Type, t.samples = intType, nil
		t = t.castForDuck("BIGINT").sized(max(arg.size, 1) * count)
	}
	return t, tolerance
}
