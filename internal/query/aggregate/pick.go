package aggregate

import (
	"bytes"
	"fmt"
	"math"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// picks is the accumulator of the aggregates that take the value of the first row in some order. Its arguments are a gate, which is NULL
// in the rows to skip, the value, and the terms of the order. Its state is the row's sort key and its value.
type picks struct {
	of    value.Type
	order ordering
	// latest says that of rows that tie, the one that arrives last wins.
	latest    bool
	groups    []pick
	dataBytes int
	// key is reused from row to row.
	key []byte
}

type pick struct {
	seen  bool
	key   []byte
	value value.Value
}

func pickState(gate, arg *expr.Expr, order ordering, latest bool) []state {
	st := state{kind: fmt.Sprint("pick ", latest), args: []*expr.Expr{gate, arg}, columns: []value.Type{bytesType, arg.Type}}
	st.start = func(setting) accumulator { return &picks{of: arg.Type, order: order, latest: latest} }
	return []state{order.describe(st)}
}

func planAny(c Call) ([]state, finisher, error) {
	return pickState(c.Args[0], c.Args[0], c.Order, false), lastColumn, nil
}

func planEnd(last bool) planner {
	return func(c Call) ([]state, finisher, error) {
		var order ordering
		for _, term := range c.Order {
			order = append(order, Order{term.Expr, term.Descending != last, term.NullsFirst != last})
		}
		return pickState(always, c.Args[0], order, last), lastColumn, nil
	}
}

func planArg(greatest bool) planner {
	return func(c Call) ([]state, finisher, error) {
		gate, err := unlessNull(c.Args[0], c.Args[1])
		order := append(ordering{{Expr: c.Args[1], Descending: greatest}}, c.Order...)
		return pickState(gate, c.Args[0], order, false), lastColumn, err
	}
}

func (p *picks) beats(key []byte, best *pick) bool {
	order := bytes.Compare(key, best.key)
	return !best.seen || order < 0 || order == 0 && p.latest
}

func (p *picks) offer(id groupID, key []byte, values *vector.Vector, row int) {
	if best := &p.groups[id]; p.beats(key, best) {
		p.dataBytes -= cap(best.key) + cap(best.value.Data)
		v := values.Value(row)
		v.Data = append(best.value.Data[:0], v.Data...)
		*best = pick{true, append(best.key[:0], key...), v}
		p.dataBytes += cap(best.key) + cap(best.value.Data)
	}
}

func (p *picks) offerRow(id groupID, args []*vector.Vector, row int) {
	p.key = p.order.appendKey(p.key[:0], args, row)
	p.offer(id, p.key, args[1], row)
}

func (p *picks) grow(end int) { p.groups = extend(p.groups, end) }

func (p *picks) size() int { return 72*len(p.groups) + p.dataBytes }

func (p *picks) textBytes(id int) int { return len(p.groups[id].key) + len(p.groups[id].value.Data) }

func (p *picks) add(f *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error {
	for row := range p.contenders(f, args, rows.mask).All() {
		if p.offerRow(id, args, row); len(p.order) == 0 && !p.latest {
			break
		}
	}
	return nil
}

// contenders leaves out rows that the first term of the order shows not to come first, where that is cheaper than making their keys.
func (p *picks) contenders(f *expr.Frame, args []*vector.Vector, rows vector.Mask) vector.Mask {
	if len(p.order) == 0 || args[2].Type.Kind.Variable() || args[2].Nulls != nil {
		return rows
	}
	ranks, flip, best := f.Ranks(args[2]), -int64(kernel.Bit(p.order[0].Descending)), int64(math.MaxInt64)
	for row := range rows.All() {
		best = min(best, ranks[row]^flip)
	}
	rows = f.Mask(rows)
	kernel.Keep(rows, rawbytes.Of(ranks[:f.Len]), 8, uint64(best^flip), uint64(best^flip))
	return rows
}

func (p *picks) scatter(f *expr.Frame, ids []groupID, args []*vector.Vector) error {
	for row, id := range withoutNulls(f, ids, args[0]) {
		if id != noGroup {
			p.offerRow(id, args, row)
		}
	}
	return nil
}

func (p *picks) merge(_ *expr.Frame, ids []groupID, states []*vector.Vector) error {
	for row, id := range ids {
		if id != noGroup {
			p.offer(id, states[0].Bytes(row), states[1], row)
		}
	}
	return nil
}

func (p *picks) combine(to []groupID, source accumulator, from []groupID) {
	other := source.(*picks).groups
	for i, id := range from {
		if other[id].seen && p.beats(other[id].key, &p.groups[to[i]]) {
			p.groups[to[i]] = other[id]
		}
	}
}

func (p *picks) export(from, to int) []vector.Vector {
	keys := columnOf(bytesType, from, to, func(id int) value.Value {
		if !p.groups[id].seen {
			return value.Value{}
		}
		return value.Value{Type: bytesType, Data: p.groups[id].key}
	})
	return []vector.Vector{keys, columnOf(p.of, from, to, func(id int) value.Value { return p.groups[id].value })}
}
