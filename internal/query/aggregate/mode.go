package aggregate

import (
	"fmt"
	"math"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

func checkMode(c Call) (value.Type, error) {
	if len(c.Order) > 0 && !c.Order[0].isOn(c.Args[0]) {
		return value.Type{}, fmt.Errorf("mode can be ordered only by its argument, and %.60s is not that", c.Order[0].Expr)
	}
	return likeFirst(c)
}

// tieBreakOf returns how a value must compare with an equally frequent one to win. If it is 0, the one that was seen first wins.
func tieBreakOf(c Call) int {
	if len(c.Order) == 0 {
		return 0
	}
	return 2*int(kernel.Bit(c.Order[0].Descending)) - 1
}

func planMode(c Call) ([]state, finisher, error) {
	t, tieBreak := c.Args[0].Type, tieBreakOf(c)
	st := state{kind: fmt.Sprint("mode ", tieBreak), args: []*expr.Expr{c.Args[0]}, columns: []value.Type{t, intType}}
	st.start = func(in setting) accumulator {
		return &frequencies{pairs: newPairs([]value.Type{t}, in.grouped, in.memoryBytes), tieBreak: tieBreak}
	}
	st.unpacking = &unpacking{types: []value.Type{t, intType, intType}, sortedBy: 1, unpack: unpackMode}
	return []state{st}, byGroup((*frequencies).mode), nil
}

// frequencies is the accumulator of mode. Its state is a row for each value of a group, with its count.
type frequencies struct {
	pairs
	tieBreak int
	// counts is indexed by pair, and best has the most frequent pair of each group.
	counts []int64
	best   []groupID
}

func (s *frequencies) grow(end int) { s.best = extend(s.best, end) }

func (s *frequencies) size() int { return s.seen.Size() + 8*len(s.counts) + 4*len(s.best) }

func (s *frequencies) textBytes(id int) int { return textBytes(s.seen.Keys(), int(s.best[id])) }

// count counts each of rows once, or as often as weights says.
func (s *frequencies) count(values []*vector.Vector, owners vector.Vector, rows vector.Mask, weights *vector.Vector) error {
	found, err := s.seen.Assign(s.keys(values, owners), rows)
	s.counts = extend(s.counts, s.seen.capacity())
	for row := range rows.All() {
		pair, weight := found[row], int64(1)
		if weights != nil {
			weight = weights.Int(row)
		}
		s.counts[pair] += weight
		if best := &s.best[owners.Int(row)]; pair != *best && s.beats(pair, *best) {
			*best = pair
		}
	}
	return err
}

func (s *frequencies) beats(pair, best groupID) bool {
	switch values := &s.seen.Keys()[0]; {
	case s.counts[pair] != s.counts[best]:
		return s.counts[pair] > s.counts[best]
	case s.tieBreak == 0:
		return pair < best
	default:
		return value.Compare(values.Value(int(pair)), values.Value(int(best))) == s.tieBreak
	}
}

func (s *frequencies) add(f *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error {
	return s.count(args, oneOwner(id, f.Len), rows.mask, nil)
}

func (s *frequencies) scatter(f *expr.Frame, ids []groupID, args []*vector.Vector) error {
	return s.count(args, manyOwners(ids, len(s.best)), groupedRows(f, withoutNulls(f, ids, args[0])), nil)
}

func (s *frequencies) merge(f *expr.Frame, ids []groupID, states []*vector.Vector) error {
	return s.count(states[:1], manyOwners(ids, len(s.best)), groupedRows(f, ids), states[1])
}

// groupedRows returns the rows whose id is not noGroup.
func groupedRows(f *expr.Frame, ids []groupID) vector.Mask {
	rows := f.Mask(f.Rows)
	kernel.Keep(rows, rawbytes.Of(ids), 4, 1, math.MaxUint32)
	return rows
}

func (s *frequencies) export(from, to int) []vector.Vector {
	return allNull([]value.Type{s.types[0], intType}, to-from)
}

func (s *frequencies) spread() extraRows {
	rows := s.pairs.spread()
	values := rows.columns
	rows.columns = func(from, to int) []vector.Vector { return append(values(from, to), intVector(s.counts[from+1:to+1])) }
	return rows
}

func (s *frequencies) mode(id int) value.Value {
	if s.best[id] == noGroup {
		return value.Value{}
	}
	return s.seen.Keys()[0].Value(int(s.best[id]))
}

// unpackMode gives a value, its count and its number.
func unpackMode(to, state []vector.Vector, row int, number int64) {
	to[0].Append(state[0].Value(row))
	to[1].Append(state[1].Value(row))
	to[2].Append(value.OfInt(number))
}

func reduceMode(c Call) func(int64) reducer {
	return func(int64) reducer { return &sortedMode{tieBreak: tieBreakOf(c)} }
}

// sortedMode finds the longest run of equal values.
type sortedMode struct {
	tieBreak      int
	current, best valueRun
}

// valueRun is a value with its count, and the least number that it arrived with.
type valueRun struct {
	value        value.Value
	count, first int64
}

func (s *sortedMode) add(values []vector.Vector, row int) error {
	v, count, number := values[0].Value(row), values[1].Int(row), values[2].Int(row)
	if run := &s.current; run.count > 0 && value.Compare(v, run.value) == 0 {
		run.count, run.first = run.count+count, min(run.first, number)
	} else {
		*run = valueRun{v, count, number}
	}
	// The values rise, so the current one is the greater.
	winsTie := s.tieBreak > 0 || s.tieBreak == 0 && s.current.first < s.best.first
	if s.current.count > s.best.count || s.current.count == s.best.count && winsTie {
		s.best = s.current
	}
	return nil
}

func (s *sortedMode) result() value.Value { return s.best.value }
