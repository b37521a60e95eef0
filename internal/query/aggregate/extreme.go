package aggregate

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/key"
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

// stringExtremes is the accumulator of min or max for strings or bytes.
type stringExtremes struct {
	of        value.Type
	greatest  bool
	groups    []value.Value
	dataBytes int
	// bars has the first bytes of each group's value, inverted for min. A string whose first bytes are below those can't win.
	bars []uint64
}

func (s *stringExtremes) beats(data []byte, best *value.Value) bool {
	order := bytes.Compare(data, best.Data)
	return best.IsNull() || order != 0 && order > 0 == s.greatest
}

func (s *stringExtremes) offer(id groupID, data []byte) {
	if best := &s.groups[id]; s.beats(data, best) {
		s.dataBytes -= cap(best.Data)
		*best = value.Value{Type: s.of, Data: append(best.Data[:0], data...)}
		s.dataBytes, s.bars[id] = s.dataBytes+cap(best.Data), s.barOf(data)
	}
}

func (s *stringExtremes) barOf(data []byte) uint64 {
	return key.Head(data) ^ (kernel.Bit(s.greatest) - 1)
}

func (s *stringExtremes) grow(end int) { s.groups, s.bars = extend(s.groups, end), extend(s.bars, end) }

func (s *stringExtremes) size() int { return 48*len(s.groups) + s.dataBytes }

func (s *stringExtremes) add(f *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error {
	v := args[0]
	for row := range betterRows(f, v, rows.mask, s.groups[id], s.greatest).All() {
		s.offer(id, v.Bytes(row))
	}
	return nil
}

func (s *stringExtremes) scatter(_ *expr.Frame, ids []groupID, args []*vector.Vector) error {
	v := args[0]
	for row, id := range ids {
		if data := v.Bytes(row); id != noGroup && s.barOf(data) >= s.bars[id] && !v.IsNull(row) {
			s.offer(id, data)
		}
	}
	return nil
}

func (s *stringExtremes) merge(f *expr.Frame, ids []groupID, states []*vector.Vector) error {
	return s.scatter(f, ids, states)
}

func (s *stringExtremes) combine(to []groupID, source accumulator, from []groupID) {
	other := source.(*stringExtremes).groups
	for i, id := range from {
		if !other[id].IsNull() && s.beats(other[id].Data, &s.groups[to[i]]) {
			s.groups[to[i]] = other[id]
		}
	}
}

func (s *stringExtremes) textBytes(id int) int { return len(s.groups[id].Data) }

func (s *stringExtremes) export(from, to int) []vector.Vector {
	return bestValues(s.of, from, to, func(id int) value.Value { return s.groups[id] })
}

// wideExtremes is the accumulator of min or max for wide decimals, which arrive in either form of [expr.Compact].
type wideExtremes struct {
	short *numberExtremes
	stringExtremes
}

func (w *wideExtremes) half(v *vector.Vector) accumulator {
	if v.Type.Kind == value.WideDecimal {
		return &w.stringExtremes
	}
	return w.short
}

func (w *wideExtremes) grow(end int) {
	w.short.grow(end)
	w.stringExtremes.grow(end)
}

func (w *wideExtremes) size() int { return w.short.size() + w.stringExtremes.size() }

func (w *wideExtremes) add(f *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error {
	return w.half(args[0]).add(f, id, args, rows)
}

func (w *wideExtremes) scatter(f *expr.Frame, ids []groupID, args []*vector.Vector) error {
	return w.half(args[0]).scatter(f, ids, args)
}

func (w *wideExtremes) combine(to []groupID, source accumulator, from []groupID) {
	other := source.(*wideExtremes)
	w.short.combine(to, other.short, from)
	w.stringExtremes.combine(to, &other.stringExtremes, from)
}

func (w *wideExtremes) export(from, to int) []vector.Vector {
	var data []byte
	return bestValues(w.of, from, to, func(id int) value.Value {
		if short := w.short.best(id); !short.IsNull() {
			if data = kernel.Wide(short.Int).AppendSortable(data[:0]); w.beats(data, &w.groups[id]) {
				return value.Value{Type: w.of, Data: data}
			}
		}
		return w.groups[id]
	})
}
