package aggregate

import (
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// sketch is a pointer to a summary of bounded size, whose zero value is empty.
type sketch[S any] interface {
	*S
	add(v *vector.Vector, row int)
	// merge adds a sketch that appendTo has written.
	merge(data []byte)
	appendTo(dst []byte) []byte
	// size returns the bytes that the sketch points to.
	size() int
}

// sketches is the accumulator of an approximate aggregate. Its state is the sketch, as bytes.
type sketches[S any, P sketch[S]] struct {
	groups    []S
	dataBytes int
}

func sketchState[S any, P sketch[S]](kind string, arg *expr.Expr) []state {
	start := func(setting) accumulator { return &sketches[S, P]{} }
	return []state{{kind: kind, args: []*expr.Expr{arg}, columns: []value.Type{bytesType}, start: start}}
}

func (s *sketches[S, P]) grow(end int) { s.groups = extend(s.groups, end) }

func (s *sketches[S, P]) size() int { return 64*len(s.groups) + s.dataBytes }

func (s *sketches[S, P]) textBytes(id int) int { return P(&s.groups[id]).size() }

func (s *sketches[S, P]) add(_ *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error {
	g := P(&s.groups[id])
	s.dataBytes -= g.size()
	for row := range rows.mask.All() {
		g.add(args[0], row)
	}
	s.dataBytes += g.size()
	return nil
}

func (s *sketches[S, P]) each(ids []groupID, change func(g P, row int)) {
	for row, id := range ids {
		if id != noGroup {
			g := P(&s.groups[id])
			s.dataBytes -= g.size()
			change(g, row)
			s.dataBytes += g.size()
		}
	}
}

func (s *sketches[S, P]) scatter(f *expr.Frame, ids []groupID, args []*vector.Vector) error {
	s.each(withoutNulls(f, ids, args[0]), func(g P, row int) { g.add(args[0], row) })
	return nil
}

func (s *sketches[S, P]) merge(_ *expr.Frame, ids []groupID, states []*vector.Vector) error {
	s.each(ids, func(g P, row int) { g.merge(states[0].Bytes(row)) })
	return nil
}

func (s *sketches[S, P]) export(from, to int) []vector.Vector {
	var data []byte
	return bestValues(bytesType, from, to, func(id int) value.Value {
		data = P(&s.groups[id]).appendTo(data[:0])
		return value.Value{Type: bytesType, Data: data}
	})
}
