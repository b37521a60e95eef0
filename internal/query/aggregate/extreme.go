package aggregate

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/valueset"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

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
	v := vector.WithCapacity(t, to-from)
	for id := from; id < to; id++ {
		v.Append(best(id))
	}
	return []vector.Vector{v}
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

func (n *numberExtremes) size() int { return 16 * len(n.groups) }

func (n *numberExtremes) add(f *expr.Frame, id groupID, v *vector.Vector, rows rowSet) error {
	better := betterRows(f, v, rows.mask, n.best(int(id)), n.flip != 0)
	if !kernel.Any(better) {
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

func (n *numberExtremes) scatter(f *expr.Frame, ids []groupID, v *vector.Vector) error {
	groups, ranks := n.groups, f.Ranks(v)[:len(ids)]
	for i, id := range withoutNulls(f, ids, v) {
		groups[id].offer(ranks[i] ^ n.flip)
	}
	return nil
}

func (n *numberExtremes) merge(f *expr.Frame, ids []groupID, states []vector.Vector) error {
	return n.scatter(f, ids, &states[0])
}

func (n *numberExtremes) best(id int) value.Value {
	switch e := n.groups[id]; {
	case !e.seen:
		return value.Value{}
	case n.of == floatType:
		return value.OfFloat(value.FloatOfRank(e.rank ^ n.flip))
	default:
		return value.Value{Type: n.of, Int: e.rank ^ n.flip}
	}
}

func (n *numberExtremes) export(from, to int) []vector.Vector {
	return bestValues(n.of, from, to, n.best)
}

// stringExtremes is the accumulator of min or max for strings or bytes.
type stringExtremes struct {
	of        value.Type
	greatest  bool
	groups    []value.Value
	textBytes int
}

func (s *stringExtremes) offer(id groupID, data []byte) {
	best := &s.groups[id]
	if order := bytes.Compare(data, best.Data); best.IsNull() || order != 0 && order > 0 == s.greatest {
		s.textBytes -= cap(best.Data)
		*best = value.Value{Type: s.of, Data: append(best.Data[:0], data...)}
		s.textBytes += cap(best.Data)
	}
}

func (s *stringExtremes) grow(end int) { s.groups = extend(s.groups, end) }

func (s *stringExtremes) size() int { return 40*len(s.groups) + s.textBytes }

func (s *stringExtremes) add(f *expr.Frame, id groupID, v *vector.Vector, rows rowSet) error {
	for row := range betterRows(f, v, rows.mask, s.groups[id], s.greatest).All() {
		s.offer(id, v.Bytes(row))
	}
	return nil
}

func (s *stringExtremes) scatter(_ *expr.Frame, ids []groupID, v *vector.Vector) error {
	for row, id := range ids {
		if id != noGroup && !v.IsNull(row) {
			s.offer(id, v.Bytes(row))
		}
	}
	return nil
}

func (s *stringExtremes) merge(f *expr.Frame, ids []groupID, states []vector.Vector) error {
	return s.scatter(f, ids, &states[0])
}

func (s *stringExtremes) export(from, to int) []vector.Vector {
	return bestValues(s.of, from, to, func(id int) value.Value { return s.groups[id] })
}
