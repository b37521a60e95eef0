package aggregate

import (
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

func planExtreme(greatest bool) planner {
	return func(c Call) ([]state, finisher, error) {
		return []state{extremeState(c.Args[0], greatest)}, lastColumn, nil
	}
}

func extremeState(arg *expr.Expr, greatest bool) state {
	t := arg.Type
	st := state{kind: "min", args: []*expr.Expr{arg}, columns: []value.Type{t}}
	if greatest {
		st.kind = "max"
	}
	st.start = func(setting) accumulator {
		switch {
		case t.Kind == value.WideDecimal:
			return &wideExtremes{newNumberExtremes(intType, greatest), stringExtremes{of: t, greatest: greatest}}
		case t.Kind.Variable():
			return &stringExtremes{of: t, greatest: greatest}
		default:
			return newNumberExtremes(t, greatest)
		}
	}
	return st
}

// betterRows returns the rows that beat the best value so far. After a few batches there are seldom any.
func betterRows(f *expr.Frame, v *vector.Vector, rows vector.Mask, best value.Value, greatest bool) vector.Mask {
	if best.IsNull() {
		return rows
	}
	rows = f.Mask(rows)
	if greatest {
		valueset.Above(best).Keep(v, rows)
	} else {
		valueset.Below(best).Keep(v, rows)
	}
	return rows
}

func bestValues(t value.Type, from, to int, best func(id int) value.Value) []vector.Vector {
	return []vector.Vector{columnOf(t, from, to, best)}
}

// numberExtremes is the accumulator of min or max for a type of fixed width. Its state is the best value so far.
type numberExtremes struct {
	of value.Type
	// flip is all ones for max. It reverses the order of ranks, so that the least always wins.
	flip   int64
	groups []numberExtreme
}

type numberExtreme struct {
	rank int64
	seen bool
}

func newNumberExtremes(t value.Type, greatest bool) *numberExtremes {
	return &numberExtremes{of: t, flip: -int64(kernel.Bit(greatest))}
}

func (e *numberExtreme) offer(rank int64) {
	if e.seen {
		rank = min(rank, e.rank)
	}
	*e = numberExtreme{rank, true}
}

func (n *numberExtremes) grow(end int) { n.groups = extend(n.groups, end) }

func (n *numberExtremes) reset(end int) { clear(n.groups[:end]) }

func (n *numberExtremes) size() int { return 16 * len(n.groups) }

func (n *numberExtremes) add(f *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error {
	v := args[0]
	better := betterRows(f, v, rows.mask, n.best(int(id)), n.flip != 0)
	if 16*better.Count() < v.Len {
		for row := range better.All() {
			n.groups[id].offer(rankOf(v.Value(row)) ^ n.flip)
		}
		return nil
	}
	ranks := f.Ranks(v)
	best := ranks[better.Next(0)] ^ n.flip
	for row := range better.All() {
		best = min(best, ranks[row]^n.flip)
	}
	n.groups[id].offer(best)
	return nil
}

func (n *numberExtremes) scatter(f *expr.Frame, ids []groupID, args []*vector.Vector) error {
	v := args[0]
	groups, ranks := n.groups, f.Ranks(v)[:len(ids)]
	for i, id := range withoutNulls(f, ids, v) {
		groups[id].offer(ranks[i] ^ n.flip)
	}
	return nil
}

func (n *numberExtremes) merge(f *expr.Frame, ids []groupID, states []*vector.Vector) error {
	return n.scatter(f, ids, states)
}

func (n *numberExtremes) combine(to []groupID, source accumulator, from []groupID) {
	other := source.(*numberExtremes).groups
	for i, id := range from {
		if e := other[id]; e.seen {
			n.groups[to[i]].offer(e.rank)
		}
	}
}

func (n *numberExtremes) best(id int) value.Value {
	if e := n.groups[id]; e.seen {
		return valueOfRank(n.of, e.rank^n.flip)
	}
	return value.Value{}
}

func (n *numberExtremes) export(from, to int) []vector.Vector {
	v := vector.Vector{Type: n.of}
	numbers := v.Extend(to - from)
	for row, e := range n.groups[from:to] {
		if numbers[row] = e.rank ^ n.flip; e.seen {
			continue
		}
		if v.Nulls == nil {
			v.Nulls = vector.NewMask(v.Len)
		}
		numbers[row] = 0
		v.Nulls.Set(row)
	}
	for row := range v.Floats {
		v.Floats[row] = value.FloatOfRank(numbers[row])
	}
	return []vector.Vector{v}
}
