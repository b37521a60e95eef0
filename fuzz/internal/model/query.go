package model

import (
	"math"
	"math/big"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Query joins, filters, groups, sorts and cuts the rows of a step's tables.
func (tx *Txn) Query(step *script.Step) Answer {
	q := step.Select
	s := source{left: tx.Scan(step.Table, "", script.Range{}).Rows, leftWidth: len(step.Table.Columns), width: len(q.Columns.Columns)}
	if step.Other != nil {
		s.right = tx.Scan(step.Other, "", script.Range{}).Rows
	}
	rows := slices.DeleteFunc(s.rows(q.Join), func(row script.Row) bool { return !s.holds(q.Where, row) })
	a := Answer{table: q.Columns, query: q, anyOrder: q.Grouped || q.OrderBy != nil || step.Other != nil, tolerance: make([]float64, len(q.Items))}
	for _, group := range groups(rows, q) {
		row := make(script.Row, len(q.Items))
		for i := range q.Items {
			row[i] = a.evaluate(i, group)
		}
		a.uncut = append(a.uncut, row)
	}
	slices.SortStableFunc(a.uncut, a.order)
	if a.Rows = a.uncut[min(q.Offset, len(a.uncut)):]; q.Limit >= 0 {
		a.Rows = a.Rows[:min(q.Limit, len(a.Rows))]
	}
	return a
}

// truth is ordered so that AND is min, OR is max and NOT is negation.
type truth int

const no, unknown, yes truth = -1, 0, 1

func truthOf(b bool) truth {
	if b {
		return yes
	}
	return no
}

func test(v value.Value, op string, constants ...value.Value) truth {
	switch {
	case op == "is":
		return truthOf(v.IsNull())
	case op == "between":
		return min(test(v, ">=", constants[0]), test(v, "<=", constants[1]))
	case op == "in":
		result := no
		for _, constant := range constants {
			result = max(result, test(v, "=", constant))
		}
		return result
	case v.IsNull() || constants[0].IsNull():
		return unknown
	case op == "like":
		return truthOf(like([]rune(v.String()), []rune(constants[0].String())))
	default:
		// Each comparison is spelt with the signs that satisfy it.
		return truthOf(strings.Contains(op, [...]string{"<", "=", ">"}[compare(v, constants[0])+1]))
	}
}

func like(text, pattern []rune) bool {
	switch {
	case len(pattern) == 0:
		return len(text) == 0
	case pattern[0] == '%':
		return like(text, pattern[1:]) || len(text) > 0 && like(text[1:], pattern)
	default:
		return len(text) > 0 && (pattern[0] == '_' || pattern[0] == text[0]) && like(text[1:], pattern[1:])
	}
}

// groups returns the rows that make each row of the result.
func groups(rows []script.Row, q *script.Select) (groups [][]script.Row) {
	if !q.Grouped {
		return slices.Collect(slices.Chunk(rows, 1))
	}
	plain := slices.DeleteFunc(slices.Clone(q.Items), func(item script.Item) bool { return item.Func != "" })
	if len(plain) == 0 {
		return [][]script.Row{rows}
	}
	positions := map[string]int{}
	for _, row := range rows {
		var key script.Row
		for _, item := range plain {
			key = append(key, row[item.Column])
		}
		id := identity(key)
		if _, seen := positions[id]; !seen {
			positions[id], groups = len(groups), append(groups, nil)
		}
		groups[positions[id]] = append(groups[positions[id]], row)
	}
	return groups
}

// evaluate returns the i-th item of a group.
func (a *Answer) evaluate(i int, group []script.Row) value.Value {
	item := a.query.Items[i]
	if item.Func == "" {
		return group[0][item.Column]
	}
	var values script.Row
	for _, row := range group {
		values = append(values, row[item.Column])
	}
	if item.Func != "sum" && item.Func != "avg" {
		return countOrExtreme(item.Func, values)
	}
	switch values = slices.DeleteFunc(values, value.Value.IsNull); {
	case len(values) == 0:
		return value.Value{}
	case !a.table.Inexact(item):
		return a.sumExactly(values)
	case item.Func == "avg":
		return value.OfFloat(a.sumFloats(i, values) / float64(len(values)))
	default:
		return value.OfFloat(a.sumFloats(i, values))
	}
}

// countOrExtreme returns a count, min or max of some values, which it reorders.
func countOrExtreme(function string, values script.Row) value.Value {
	rows := len(values)
	values = slices.DeleteFunc(values, value.Value.IsNull)
	slices.SortFunc(values, compare)
	switch {
	case function == script.CountRows:
		return value.OfInt(int64(rows))
	case function == script.CountDistinct:
		return value.OfInt(int64(len(slices.CompactFunc(values, func(a, b value.Value) bool { return compare(a, b) == 0 }))))
	case function == "count":
		return value.OfInt(int64(len(values)))
	case len(values) == 0:
		return value.Value{}
	case function == "min":
		return values[0]
	default:
		return values[len(values)-1]
	}
}

func (a *Answer) sumExactly(values script.Row) value.Value {
	sum := new(big.Int)
	for _, v := range values {
		sum.Add(sum, big.NewInt(v.Int))
	}
	if values[0].Kind == value.Decimal {
		wide, _ := value.OfUnscaled(sum, values[0].Scale) // It would take 10^20 rows to overflow.
		return wide
	}
	if !sum.IsInt64() {
		a.Overflows = true
	}
	return value.Value{Type: values[0].Type, Int: sum.Int64()}
}

// sumFloats adds the values, and widens the item's tolerance to cover any other order of additions.
func (a *Answer) sumFloats(i int, values script.Row) (sum float64) {
	const roundingError = 0x1p-51
	var size float64
	for _, v := range values {
		f := float64(v.Int) / math.Pow10(int(v.Scale))
		if v.Kind == value.Float64 {
			f = v.Float()
		}
		if sum += f; math.Abs(f) <= math.MaxFloat64 {
			size += math.Abs(f)
		}
	}
	a.tolerance[i] = max(a.tolerance[i], size*roundingError*float64(len(values)+1))
	return sum
}

// order is the query's ORDER BY.
func (a *Answer) order(x, y script.Row) int {
	for _, o := range a.query.OrderBy {
		order, null := compare(x[o.Item], y[o.Item]), x[o.Item].IsNull() || y[o.Item].IsNull()
		if null && o.NullsFirst || !null && o.Descending {
			order = -order
		}
		if order != 0 {
			return order
		}
	}
	return 0
}
