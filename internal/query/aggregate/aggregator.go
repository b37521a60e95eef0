package aggregate

import (
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// maxMaskedGroups is where one pass that scatters rows gets cheaper than a kernel's pass for each group.
const maxMaskedGroups = 12

// accumulator holds one state for each group, in arrays as narrow as it can:
// with many groups, the time goes to cache misses.
type accumulator interface {
	// grow makes room for the IDs below end.
	grow(end int)
	// size bounds the bytes that it holds.
	size() int
	// add takes rows that are all of one group, and not NULL.
	add(f *expr.Frame, id GroupID, v *vector.Vector, rows rowSet) error
	// scatter takes each row, unless it is NULL, into its own group.
	scatter(f *expr.Frame, ids []GroupID, v *vector.Vector) error
	// merge is scatter for the columns that export gives.
	merge(f *expr.Frame, ids []GroupID, states []vector.Vector) error
	// export returns the states of the groups from from, inclusive, to to, exclusive.
	export(from, to int) []vector.Vector
}

// rowSet is some rows and their number, which most accumulators need.
type rowSet struct {
	mask  vector.Mask
	count int64
}

func counted(rows vector.Mask) rowSet { return rowSet{rows, int64(rows.Count())} }

// Aggregator folds rows, or partial results, into groups. It is for one goroutine.
type Aggregator struct {
	spec         *Spec
	inputs       []*expr.Expr
	groups       *Groups
	accumulators []accumulator
	// scattered counts each group's rows that went through scatter, once for all counts.
	scattered []int64
	// vectors holds inputs, computed for the batch at hand.
	vectors []*vector.Vector
}

// New returns an aggregator that has seen no rows. roomBytes is as for [NewTable].
func New(spec *Spec, roomBytes int64) *Aggregator {
	a := &Aggregator{spec: spec, inputs: spec.Inputs(), groups: NewGroups(expr.Types(spec.Keys), roomBytes)}
	for _, st := range spec.states {
		if st.distinct {
			a.accumulators = append(a.accumulators, newDistinct(st, len(spec.Keys) > 0, roomBytes))
		} else {
			a.accumulators = append(a.accumulators, st.start(&a.scattered))
		}
	}
	if len(spec.Keys) == 0 {
		a.groups.Find(nil, 0) // Even no rows give one row.
	}
	a.grow()
	return a
}

func (a *Aggregator) grow() {
	if room := a.groups.Room(); room > len(a.scattered) {
		a.scattered = extend(a.scattered, room)
		for _, acc := range a.accumulators {
			acc.grow(room)
		}
	}
}

// Size bounds the bytes that the groups take.
func (a *Aggregator) Size() int64 {
	size := a.groups.Size() + 8*len(a.scattered)
	for _, acc := range a.accumulators {
		size += acc.size()
	}
	return int64(size)
}

// Divisible reports whether it has more than one group, or more than one DISTINCT value.
func (a *Aggregator) Divisible() bool {
	values := 0
	for _, acc := range a.accumulators {
		if d, ok := acc.(*distinct); ok {
			values += d.seen.End() - 1
		}
	}
	return a.groups.End() > 2 || values > 1
}

// Consume adds the rows of a frame.
func (a *Aggregator) Consume(f *expr.Frame) (err error) {
	// Kernels pass over rows for less than it costs to move them, unless few are left.
	if len(a.spec.Keys) == 0 {
		f.Compact(0.9)
	} else {
		f.Compact(0.3)
	}
	if a.vectors, err = f.EvalAll(a.vectors[:0], a.inputs); err != nil {
		return err
	}
	keys, args := a.vectors[:len(a.spec.Keys)], a.vectors[len(a.spec.Keys):]
	if _, few := Combinations(keys, maxMaskedGroups); few {
		return a.split(f, keys, f.Rows)
	}
	ids, err := a.groups.Assign(keys, f.Rows)
	a.grow()
	tally(a.scattered, ids)
	for i := 0; i < len(args) && err == nil; i++ {
		err = a.accumulators[i].scatter(f, ids, args[i])
	}
	return err
}

// split divides rows by the codes of each key in turn, and adds each group's rows at once.
func (a *Aggregator) split(f *expr.Frame, keys []*vector.Vector, rows vector.Mask) error {
	if !kernel.Any(rows) {
		return nil
	}
	if len(keys) == 0 {
		return a.addGroup(f, rows)
	}
	key, part := keys[0], f.Mask(rows)
	kernel.And(part, key.Nulls)
	err := a.split(f, keys[1:], part)
	for code := uint64(0); code <= uint64(key.LastCode()) && err == nil; code++ {
		copy(part, rows)
		if kernel.AndNot(part, key.Nulls); key.Width > 0 {
			kernel.Keep(part, key.Codes[:key.Len*int(key.Width)], int(key.Width), code, code)
		}
		err = a.split(f, keys[1:], part)
	}
	return err
}

func (a *Aggregator) addGroup(f *expr.Frame, rows vector.Mask) error {
	id := a.groups.Find(a.vectors[:len(a.spec.Keys)], rows.Next(0))
	a.grow()
	all := counted(rows)
	for i, arg := range a.vectors[len(a.spec.Keys):] {
		present := all
		if arg.Nulls != nil {
			present = counted(f.Without(rows, arg.Nulls))
		}
		if err := a.accumulators[i].add(f, id, arg, present); err != nil {
			return err
		}
	}
	return nil
}

// withoutNulls returns ids with the rows that are NULL in v in no group.
func withoutNulls(f *expr.Frame, ids []GroupID, v *vector.Vector) []GroupID {
	if v.Nulls == nil {
		return ids
	}
	ids = append(expr.Zeros[GroupID](f, len(ids))[:0], ids...)
	for row := range v.Nulls.All() {
		ids[row] = NoGroup
	}
	return ids
}

// Merge adds a batch of a partial result. It uses f for its work.
func (a *Aggregator) Merge(f *expr.Frame, partial *vector.Batch) (err error) {
	f.Load(partial)
	var ids []GroupID
	if keys := partial.Vectors()[:len(a.spec.Keys)]; len(keys) > 0 {
		ids, err = a.groups.Assign(keys, f.Rows)
		a.grow()
	} else {
		ids = expr.Zeros[GroupID](f, f.Len)
		for row := range f.Rows.All() {
			ids[row] = 1
		}
	}
	states := partial.Columns[len(a.spec.Keys):]
	for i := 0; i < len(a.accumulators) && err == nil; i++ {
		width := len(a.spec.states[i].types())
		err = a.accumulators[i].merge(f, withoutNulls(f, ids, &states[0]), states[:width])
		states = states[width:]
	}
	return err
}

// extend lengthens states to end, with zeros.
func extend[T any](states []T, end int) []T {
	if end <= len(states) {
		return states
	}
	longer := make([]T, end)
	copy(longer, states)
	return longer
}
