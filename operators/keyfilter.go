package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// keyFilter says that a row is of no use unless a column has one of the keys in a join's hash table. It is passed down to the scans, through
// the other joins too, as in "Predicate Transfer" by Yang, Zhao, Yu and Koutris.
type keyFilter struct {
	Column plan.ColumnID
	*keySet
}

// keyFilters is immutable. Its methods return the filters for the input of an operator, and leave out those that can't pass it.
type keyFilters []keyFilter

// assigned is for an operator that assigns some columns, and passes others on.
func (filters keyFilters) assigned(assignments []plan.Assignment, passed plan.ColumnSet) (below keyFilters) {
	for _, f := range filters {
		ok := passed.Has(f.Column)
		if i := slices.IndexFunc(assignments, func(a plan.Assignment) bool { return a.ID == f.Column }); i >= 0 {
			f.Column, ok = assignments[i].Value.Column()
		}
		if ok {
			below = append(below, f)
		}
	}
	return below
}

// renamed is for an operator whose columns from are the columns to of its input.
func (filters keyFilters) renamed(from, to []plan.ColumnID) (below keyFilters) {
	for _, f := range filters {
		if i := slices.Index(from, f.Column); i >= 0 {
			below = append(below, keyFilter{to[i], f.keySet})
		}
	}
	return below
}

// through is for the nodes of an output.
func (filters keyFilters) through(o *output) keyFilters {
	if len(filters) == 0 || o.limited() {
		return nil
	}
	if len(o.chain) > 0 {
		if op, ok := o.chain[0].Op.(*plan.Compute); ok {
			return filters.assigned(op.Columns, o.chain[0].Inputs[0].Outputs)
		}
	}
	return filters
}

// sieve is one worker's use of a key filter.
type sieve struct {
	*keySet
	position int
	// tested and passed count rows.
	tested, passed int
}

// A sieve is put aside once it has tested sieveTrial rows and passed nearly all. It is tried again now and then, since keys come in runs.
const (
	sieveTrial = 1 << 14
	sieveRest  = 1 << 18
)

// siftAll narrows rows to those that pass the sieves. It keeps the sieves that drop the most in front.
func siftAll(sieves []sieve, b *vector.Batch, rows vector.Mask) {
	for i, count := 0, -1; i < len(sieves) && count != 0; i++ {
		if count < 0 {
			count = rows.Count()
		}
		s := &sieves[i]
		if s.tested >= sieveTrial && s.passed > s.tested/8*7 {
			if s.tested, s.passed = s.tested+count, s.passed+count; s.tested > sieveRest {
				s.tested, s.passed = 0, 0
			}
			continue
		}
		s.keep(&b.Columns[s.position], rows)
		s.tested += count
		count = rows.Count()
		if s.passed += count; i > 0 && float64(s.passed)*float64(sieves[i-1].tested) < float64(sieves[i-1].passed)*float64(s.tested)/2 {
			sieves[i-1], sieves[i] = sieves[i], sieves[i-1]
		}
	}
}
