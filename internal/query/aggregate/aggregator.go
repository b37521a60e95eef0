package aggregate

import (
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// maxMaskedGroups is the number of groups above which scattering the rows once is cheaper than running a kernel for each group.
const maxMaskedGroups = 12

// accumulator holds one aggregate's state for each group, in narrow arrays: with many groups, the time goes to cache misses. It skips the
// rows in which its first argument is NULL.
type accumulator interface {
	// grow allocates the states of the ids below end.
	grow(end int)
	// size returns an upper bound of the accumulator's memory.
	size() int
	// add adds rows that all belong to one group, and are not NULL.
	add(f *expr.Frame, id groupID, args []*vector.Vector, rows rowSet) error
	// scatter adds each row that is not NULL to its own group.
	scatter(f *expr.Frame, ids []groupID, args []*vector.Vector) error
	// merge is scatter for the columns that export returns. The id of a row whose first column is NULL is noGroup.
	merge(f *expr.Frame, ids []groupID, states []*vector.Vector) error
	// export returns the states of the groups from from, inclusive, to to, exclusive. They may share its memory.
	export(from, to int) []vector.Vector
}

// textual is an accumulator that exports strings.
type textual interface {
	// textBytes returns the size of the strings in a group's state.
	textBytes(id int) int
}

// rowSet is a mask with its number of rows, which most accumulators need.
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
	// tally is shared by all count accumulators.
	tally tally
	// vectors holds the values of inputs for the current batch.
	vectors []*vector.Vector
	// maskedGroups is the most groups for which each batch is added to one group after another.
	maskedGroups int
	// flushBatch is zero until the aggregator has been flushed.
	flushBatch batchSize
}

// setting is what an accumulator may need to know of its aggregator.
type setting struct {
	tally       *tally
	grouped     bool
	memoryBytes int64
}

// New returns an aggregator that has seen no rows. memoryBytes is as for [NewGroups].
func New(spec *Spec, memoryBytes int64) *Aggregator {
	a := &Aggregator{spec: spec, inputs: spec.Inputs(), groups: NewGroups(heldTypes(spec.Keys), memoryBytes), maskedGroups: maxMaskedGroups}
	for _, st := range spec.states {
		if a.accumulators = append(a.accumulators, a.start(st, memoryBytes)); st.distinct {
			// Its work does not shrink with the mask.
			a.maskedGroups = 1
		}
	}
	if len(spec.Keys) == 0 {
		a.groups.find(nil, 0) // Without GROUP BY, even an empty input has one group.
	}
	a.grow()
	return a
}

func (a *Aggregator) start(st state, memoryBytes int64) accumulator {
	in := setting{&a.tally, len(a.spec.Keys) > 0, memoryBytes}
	if st.distinct {
		return newDistinct(st, in)
	}
	return st.start(in)
}

func (a *Aggregator) grow() {
	if capacity := a.groups.capacity(); capacity > len(a.tally.rows) {
		a.tally.grow(capacity)
		for _, acc := range a.accumulators {
			acc.grow(capacity)
		}
	}
}

// Size returns an upper bound of the memory that the groups take.
func (a *Aggregator) Size() int64 {
	size := a.groups.Size() + a.tally.size()
	for _, acc := range a.accumulators {
		size += acc.size()
	}
	return int64(size)
}

// Divisible reports whether partitioning could shrink the aggregator: whether it has more than one group or DISTINCT value.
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
	// Masking rows in a kernel is cheaper than moving them, unless few are left.
	if len(a.spec.Keys) == 0 {
		f.Compact(0.9)
	} else {
		f.Compact(0.3)
	}
	if a.vectors, err = f.EvalAll(a.vectors[:0], a.inputs); err != nil {
		return err
	}
	keys := a.vectors[:len(a.spec.Keys)]
	a.matchKeys(keys)
	if _, few := combinations(keys, a.maskedGroups); few {
		return a.split(f, keys, f.Rows)
	}
	ids, err := a.groups.Assign(keys, f.Rows)
	if a.grow(); err != nil {
		return err
	}
	return a.scatterAll(f, ids)
}

func (a *Aggregator) scatterAll(f *expr.Frame, ids []groupID) (err error) {
	args := a.vectors[len(a.spec.Keys):]
	a.tally.add(ids)
	for i := 0; i < len(a.accumulators) && err == nil; i++ {
		width := len(a.spec.states[i].args)
		err, args = a.accumulators[i].scatter(f, ids, args[:width]), args[width:]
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
	id := a.groups.find(a.vectors[:len(a.spec.Keys)], rows.Next(0))
	a.grow()
	return a.addAll(f, id, rows)
}

func (a *Aggregator) addAll(f *expr.Frame, id groupID, rows vector.Mask) error {
	all, args := counted(rows), a.vectors[len(a.spec.Keys):]
	for i, acc := range a.accumulators {
		present, width := all, len(a.spec.states[i].args)
		if args[0].Nulls != nil {
			present = counted(f.Without(rows, args[0].Nulls))
		}
		if err := acc.add(f, id, args[:width], present); err != nil {
			return err
		}
		args = args[width:]
	}
	return nil
}

// withoutNulls returns ids with noGroup for the rows that are NULL in v.
func withoutNulls(f *expr.Frame, ids []groupID, v *vector.Vector) []groupID {
	if v.Nulls == nil {
		return ids
	}
	ids = append(expr.Zeros[groupID](f, len(ids))[:0], ids...)
	for row := range v.Nulls.All() {
		ids[row] = noGroup
	}
	return ids
}

// Expect says that the partial result of other is merged next, so that no states are allocated for more groups than the two have.
func (a *Aggregator) Expect(other *Aggregator) {
	a.groups.expected = a.groups.End() + other.groups.End()
}

// Merge adds a batch of a partial result. It uses f as its working memory.
func (a *Aggregator) Merge(f *expr.Frame, partial *vector.Batch) error {
	_, err := a.merge(f, partial)
	return err
}

// merge also returns the group of each row.
func (a *Aggregator) merge(f *expr.Frame, partial *vector.Batch) (ids []groupID, err error) {
	f.Load(partial)
	columns := partial.Vectors()
	if keys := columns[:len(a.spec.Keys)]; len(keys) > 0 {
		a.matchKeys(keys)
		ids, err = a.groups.Assign(keys, f.Rows)
		a.grow()
	} else {
		ids = expr.Zeros[groupID](f, f.Len)
		for row := range f.Rows.All() {
			ids[row] = 1
		}
	}
	if err != nil {
		return nil, err
	}
	return ids, a.mergeStates(f, ids, columns[len(a.spec.Keys):])
}

func (a *Aggregator) mergeStates(f *expr.Frame, ids []groupID, states []*vector.Vector) (err error) {
	a.tally.merged = nil
	for i := 0; i < len(a.accumulators) && err == nil; i++ {
		width := len(a.spec.states[i].types())
		err = a.accumulators[i].merge(f, withoutNulls(f, ids, states[0]), states[:width])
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
