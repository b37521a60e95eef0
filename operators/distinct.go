package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// rowSet holds the rows that a SELECT DISTINCT has seen.
type rowSet struct {
	*aggregate.Groups
	job   job
	types []value.Type
	grant *tempfile.Grant
	// outgrown says that whileItFits has run out of memory before the end of its input.
	outgrown bool
}

func (j job) newRowSet(types []value.Type) *rowSet {
	s := &rowSet{job: j, types: types, grant: j.Grant()}
	s.forget()
	return s
}

func (s *rowSet) fits() bool { return s.grant.Grow(int64(s.Size())) }

func (s *rowSet) forget() {
	s.Groups = aggregate.NewGroups(s.types, s.job.Share())
	s.grant.Set(0)
}

// whileItFits returns the rows of in that are not in the set yet, and adds them. It ends early if memory runs out.
func (s *rowSet) whileItFits(in batches) batches {
	fresh := apply(in, func(b *vector.Batch) (*vector.Batch, error) {
		live := vector.NewMask(b.Len)
		live.SetRange(0, b.Len)
		copy(live, b.Live)
		err := s.KeepNew(b.Vectors()[:len(s.types)], live)
		return &vector.Batch{Len: b.Len, Columns: b.Columns, Live: live}, err
	})
	return func() (*vector.Batch, error) {
		if s.outgrown = !s.fits(); s.outgrown {
			return nil, nil
		}
		return fresh()
	}
}

// rows returns the rows in the set, and then empties it.
func (s *rowSet) rows() batches {
	all, next := &vector.Batch{Len: s.End(), Columns: s.Keys()}, int32(1)
	var rows []int32
	return func() (*vector.Batch, error) {
		for rows = rows[:0]; len(rows) < min(batchRows, all.Len-int(next)); {
			rows = append(rows, next+int32(len(rows)))
		}
		if len(rows) == 0 {
			s.forget()
			return nil, nil
		}
		count, _ := tempfile.Fit(all.Vectors(), rows, batchBytes)
		next += int32(count)
		return pick(all, rows[:count]), nil
	}
}

// distinct drops duplicate rows, and keeps the order of the others. It streams for as long as the distinct rows fit in memory.
func (j job) distinct(types []value.Type, in batches) batches {
	s := j.newRowSet(types)
	return then(s.whileItFits(in), func() batches {
		if !s.outgrown {
			return nil
		}
		// Rows that have already been returned get the number 0, and the rest count from 1.
		given, rest := numberRows(s.rows(), len(s.types), 0), numberRows(in, len(s.types), 1)
		return j.firstOfEach(s.types, then(given, func() batches { return rest }))
	})
}

var numberType = value.Type{Kind: value.Int64}

// numberRows keeps the first few columns, and adds one that rises by step from row to row.
func numberRows(in batches, columns int, step int64) batches {
	var number int64
	return apply(in, func(b *vector.Batch) (*vector.Batch, error) {
		numbers := vector.Vector{Type: numberType, Len: b.Len, Ints: make([]int64, b.Len)}
		for i := range numbers.Ints {
			number += step
			numbers.Ints[i] = number
		}
		return &vector.Batch{Len: b.Len, Columns: append(slices.Clip(b.Columns[:columns]), numbers), Live: b.Live}, nil
	})
}

// firstOfEach finishes a DISTINCT that has outgrown its memory, with the operators that can spill. It treats the numbered rows as a partial
// result of this query:
//
//	SELECT columns GROUP BY columns HAVING min(number) > 0 ORDER BY min(number)
func (j job) firstOfEach(types []value.Type, in batches) batches {
	spec := &aggregate.Spec{}
	for i, column := range numbered(types) {
		spec.Keys = append(spec.Keys, expr.Column(i, column.Type, column.Name))
	}
	position, err := spec.Add(aggregate.Call{Name: "min", Args: []*expr.Expr{expr.Column(len(types), numberType, "number")}})
	if err != nil {
		return failure(err)
	}
	first := expr.Column(position, numberType, "first")
	notGiven, err := expr.Apply(">", []*expr.Expr{first, expr.Const(value.OfInt(0))})
	if err != nil {
		return failure(err)
	}
	groups := filterStage(notGiven, nil, plan.SetOfRange(0, position+1))(j.ctx, j.mergeGroups(spec, in))
	return j.sortAll(groups, append(slices.Clip(spec.Keys), first), []sortKey{{Output: position}})
}
