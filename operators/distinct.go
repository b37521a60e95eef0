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

// seen is the rows of a SELECT DISTINCT so far.
type seen struct {
	*aggregate.Groups
	job   job
	types []value.Type
	grant *tempfile.Grant
	// outgrown says that whileItFits has ended before its input.
	outgrown bool
}

func (j job) newSeen(q *plan.Plan) *seen {
	s := &seen{job: j, types: expr.Types(q.Outputs[:len(q.Columns)]), grant: j.Grant()}
	s.forget()
	return s
}

func (s *seen) fits() bool { return s.grant.Grow(int64(s.Size())) }

func (s *seen) forget() {
	s.Groups = aggregate.NewGroups(s.types, s.job.Share())
	s.grant.Set(0)
}

// whileItFits drops the rows that came before. It ends early if memory runs out.
func (s *seen) whileItFits(in batches) batches {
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

// rows gives the rows so far, and then forgets them.
func (s *seen) rows() batches {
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

// distinct drops the rows that came before, and keeps the order of the others.
// It streams for as long as they fit in memory.
func (j job) distinct(q *plan.Plan, in batches) batches {
	s := j.newSeen(q)
	return then(s.whileItFits(in), func() batches {
		if !s.outgrown {
			return nil
		}
		// Rows that have been given are number 0, and the rest count from 1.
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

// firstOfEach leaves the spilling to the operators that can. Numbered rows are a partial result of
//
//	SELECT columns GROUP BY columns HAVING min(number) > 0 ORDER BY min(number)
func (j job) firstOfEach(types []value.Type, in batches) batches {
	spec := &aggregate.Spec{}
	for i, column := range numbered(types) {
		spec.Keys = append(spec.Keys, expr.Column(i, column.Type, column.Name))
	}
	first, err := spec.Call("min", expr.Column(len(types), numberType, "number"), false)
	if err != nil {
		return failure(err)
	}
	notGiven, err := expr.Apply(">", []*expr.Expr{first, expr.Const(value.OfInt(0))})
	if err != nil {
		return failure(err)
	}
	q := &plan.Plan{
		Aggregation: spec, Having: notGiven, Outputs: append(slices.Clip(spec.Keys), first),
		Order: []plan.SortKey{{Output: len(types)}}, Limit: plan.NoLimit,
	}
	return j.finishGroups(q, j.mergeGroups(spec, in))
}
