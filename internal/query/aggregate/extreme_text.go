package aggregate

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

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
	v := vector.WithCapacity(s.of, to-from)
	v.Data = slices.Grow(v.Data, summed(s.textBytes)(from, to))
	for _, best := range s.groups[from:to] {
		v.Append(best)
	}
	return []vector.Vector{v}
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
