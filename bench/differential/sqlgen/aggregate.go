package sqlgen

import (
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// In the form of an aggregate, # is the place of FILTER and OVER, and ? that of DISTINCT.

// coarse makes an inexact float exact. The offset keeps simple fractions away from the steps.
func coarse(call string) string { return "floor(" + call + " * 16 + 0.3719)" }

var aggregates = map[value.Kind][]string{
	value.Bool: {"{bool_and|bool_or}({b})#"},
	value.Int64: {
		"count(*)#", "count(*)#", "count(?{y})#", "count(?{y})#", "(sum(?{i})# % 1000)::BIGINT", "(sum(?{i})# % 1000)::BIGINT", "count_if({b})#::BIGINT",
		"{bit_and|bit_or|bit_xor}({i})#",
	},
	value.Decimal: {"(sum(?{n})# % 1000)"},
	value.Float64: {
		"(sum(?{f})# % 1000)", coarse("avg(?{i})#"), coarse("avg(?{n})#"), coarse("{stddev_samp|stddev_pop}({i})#"), coarse("{var_samp|var_pop}({f} % 8)#"),
		coarse("covar_pop({i} % 8, {f} % 8)#"), "median({i})#", "quantile_cont({f}, 0.25)#",
	},
}

var anyKindAggregates = []string{"{min|max}({x})#", "{min|max}({x})#", "{min|max}({x})#", "quantile_disc({x}, 0.5)#"}

func (g *generator) aggregateForm(kind value.Kind) string {
	form := pick(g, anyKindAggregates...)
	if own := aggregates[kind]; own != nil && g.percent(70) {
		form = pick(g, own...)
	}
	return strings.Replace(form, "?", pick(g, "", "", "", "DISTINCT "), 1)
}

// finishCall fills in the operands of a form, and puts suffix at its #.
func (g *generator) finishCall(form string, kind value.Kind, s *scope, suffix string) string {
	return strings.Replace(g.fill(form, kind, func(kind value.Kind) string { return g.scalar(s, kind, 1) }), "#", suffix, 1)
}

func (g *generator) filter(s *scope) string {
	return g.clause(15, func() string { return " FILTER (WHERE " + g.compound(s, value.Bool, 1) + ")" })
}

// aggregate draws a call over the rows of s.input. Its arguments have no outer columns, which could make it an enclosing query's.
func (g *generator) aggregate(s *scope, kind value.Kind) string {
	rows := s.input.local()
	if !g.percent(10) {
		rows = rows.plain()
	}
	form := g.aggregateForm(kind)
	g.maybe(15, func() {
		x, y := g.sortKey(rows, kind), g.sortKey(rows, g.kind())
		order := " ORDER BY " + y + g.direction() + ", " + x + g.direction() + ")#"
		switch {
		case kind == value.String && g.percent(70):
			form = "left(string_agg(" + x + ", '|'" + order + ", 20)"
		case g.percent(30):
			form = pick(g, "arg_min(", "arg_max(") + x + ", " + x + ")#"
		default:
			form = pick(g, "first(", "last(", "any_value(") + x + order
		}
	})
	own, hasOwn := g.choose(rows.columns, value.Int64)
	if outer, ok := g.choose(s.input.outer, value.Int64); ok && hasOwn && kind == value.Int64 {
		g.maybe(15, func() { form = "max(" + own.text + " + " + outer.text + ")#" })
	}
	return g.finishCall(form, kind, rows, g.filter(rows))
}

// sortKey draws an expression that ORDER BY does not take for a position, and does not refuse as a constant.
func (g *generator) sortKey(s *scope, kind value.Kind) string {
	text := g.scalar(s.plain(), kind, 1)
	if slices.Contains(texts(s.columns), text) || strings.Contains(text, "::") {
		return text
	}
	return text + "::" + typeNames[kind]
}

func (g *generator) direction() string {
	return pick(g, "", "", " DESC") + pick(g, "", "", "", " NULLS FIRST", " NULLS LAST")
}

// windowing is what the window functions of one SELECT share.
type windowing struct {
	// positional is the one window whose order breaks all ties. Two such windows might pair up their values among equal rows in any way.
	positional string
}

func (g *generator) window(s *scope, kind value.Kind) string {
	rows := s.plain()
	if !g.percent(35) {
		over, hasOrder := g.peerWindow(rows)
		if kind == value.Int64 && g.percent(35) {
			return pick(g, "rank", "dense_rank") + "() OVER (" + over + ")"
		}
		if kind == value.Float64 && g.percent(35) {
			return coarse(pick(g, "percent_rank", "cume_dist") + "() OVER (" + over + ")")
		}
		if hasOrder {
			over += g.clause(60, func() string { return g.frame(pick(g, "GROUPS", "RANGE"), over) })
		}
		return g.finishCall(g.aggregateForm(kind), kind, rows, g.filter(rows)+" OVER ("+over+")")
	}
	if s.windows.positional == "" {
		order := append([]string{g.sortKey(rows, g.kind()) + g.direction()}, s.unique...)
		s.windows.positional = g.partition(rows) + "ORDER BY " + list(order)
	}
	over := s.windows.positional
	switch n, frame := g.IntN(10), g.clause(75, func() string { return g.frame("ROWS", "") }); {
	case n < 4 && kind == value.Int64:
		return pick(g, "row_number()", "row_number()", "ntile("+g.oneOf("1", "3", "3", "4")+")") + " OVER (" + over + ")"
	case n < 3:
		form := pick(g, "{lag|lead}({x})#", "{lag|lead}({x}, {0|2|3}, {x})#", "{lag|lead}({x}, 1 IGNORE NULLS)#")
		return g.finishCall(form, kind, rows, " OVER ("+over+")")
	case n < 6:
		form := pick(g, "{first_value|last_value}({x}", "nth_value({x}, {1|2|3}") + pick(g, "", "", " IGNORE NULLS") + ")#"
		return g.finishCall(form, kind, rows, " OVER ("+over+frame+")")
	default:
		return g.finishCall(g.aggregateForm(kind), kind, rows, g.filter(rows)+" OVER ("+over+frame+")")
	}
}

func (g *generator) partition(s *scope) string {
	return g.clause(55, func() string {
		return "PARTITION BY " + g.sortKey(s, g.kind()) + g.clause(20, func() string { return ", " + g.sortKey(s, g.kind()) }) + " "
	})
}

// measurable ends the order of a window whose one key is a number, so that a RANGE can have offsets.
const measurable = " "

// peerWindow draws a window in whose order rows may tie.
func (g *generator) peerWindow(s *scope) (text string, hasOrder bool) {
	order := g.clause(75, func() string {
		if g.percent(60) {
			return "ORDER BY " + g.sortKey(s, pick(g, value.Int64, value.Int64, value.Decimal, value.Float64)) + g.direction() + measurable
		}
		return "ORDER BY " + g.sortKey(s, g.kind()) + g.direction() + g.clause(40, func() string { return ", " + g.sortKey(s, g.kind()) })
	})
	return g.partition(s) + order, order != ""
}

func (g *generator) frame(unit, window string) string {
	bounds := []string{"UNBOUNDED PRECEDING", "PRECEDING", "CURRENT ROW", "FOLLOWING", "UNBOUNDED FOLLOWING"}
	if unit == "RANGE" && !strings.HasSuffix(window, measurable) {
		bounds = []string{bounds[0], bounds[2], bounds[4]}
	}
	withOffset := func(bound string) (text, offset string) {
		if strings.Contains(bound, " ") {
			return bound, ""
		}
		text, offset = g.chooseOneOf("0", "1", "2", "3")
		return text + " " + bound, offset
	}
	first := g.IntN(len(bounds) - 1)
	last := max(first, 1) + g.IntN(len(bounds)-max(first, 1))
	start, _ := withOffset(bounds[first])
	end, offset := withOffset(bounds[last])
	if unit == "RANGE" && first == 0 && bounds[last] == "PRECEDING" && offset == "0" {
		// DuckDB can end this frame before the last peer of the row.
		end = g.mark(fragment{plain: end, restated: "CURRENT ROW"})
	}
	return " " + unit + " BETWEEN " + start + " AND " + end +
		g.clause(25, func() string { return " EXCLUDE " + pick(g, "CURRENT ROW", "GROUP", "TIES") })
}
