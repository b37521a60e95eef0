package operators

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// preparedResult says how the rows of a preparedRead become the query's result, if that takes no pipeline.
type preparedResult struct {
	// picks is nil if it does take one. Otherwise it has the position of each result among the table's columns, or among fold's results.
	picks []int
	fold  *aggregate.Spec
	// extreme is set if only the row with the least or the greatest value is read. It has that value's position for each result.
	extreme []int
	// computed is set if a result is not a bare column. It has them all, and picks then refers to them.
	computed []*plan.Scalar
}

// prepareResult takes the sink of the whole plan, and the node below that.
func (p *preparedRead) prepareResult(x *execution, out *output, below *plan.Node) {
	t := p.read.tableScan
	if out.distinct || out.offset > 0 || len(out.returned) == 0 {
		return
	}
	if slices.ContainsFunc(out.exprs, isComputed) {
		if below == t.top() && !out.sorts() {
			p.prepareComputed(&x.plan.Columns, out)
		}
		return
	}
	results := t.layout
	switch op, aggregates := below.Op.(*plan.Aggregate); {
	case aggregates && below.Inputs[0] == t.top() && len(op.Keys) == 0 && len(op.Calls) <= fewNumbers && !slices.ContainsFunc(op.Calls, needsMemory):
		g, err := x.groupingOf(below, op)
		if err != nil {
			return
		}
		p.fold, results = g.spec, g.results
		if t.Wanted != nil && p.ordering != nil && len(op.Calls) == 1 && len(op.Calls[0].Args) == 1 {
			p.extreme = slices.Repeat([]int{t.layout.position(t.Wanted.Rankings[0].Keys[0].Column)}, out.width)
		}
	case below != t.top(), !p.point && (out.sorts() && !p.sorted || p.count > out.limit):
		return
	}
	for _, e := range out.exprs[:out.width] {
		id, _ := e.Position()
		p.picks = append(p.picks, results.position(plan.ColumnID(id)))
	}
}

func (p *preparedRead) prepareComputed(columns *plan.Columns, out *output) {
	compute := out.chain[0].Op.(*plan.Compute)
	for i, id := range out.returned {
		s := columns.Ref(id)
		if at := slices.IndexFunc(compute.Columns, func(a plan.Assignment) bool { return a.ID == id }); at >= 0 {
			s = compute.Columns[at].Value
		}
		p.picks, p.computed = append(p.picks, i), append(p.computed, s)
	}
}

// needsMemory reports whether a call may take more memory for a few rows than is safe without a grant, or reads more than bare columns.
func needsMemory(c plan.Call) bool {
	bounded := c.Name == "count" || c.Name == "min" || c.Name == "max"
	return c.Distinct || c.Filter != nil || c.Order != nil || slices.ContainsFunc(c.Args, func(arg *plan.Scalar) bool {
		return isComputed(arg.Expr) || arg.Type.Kind.Variable() && !bounded
	})
}

// becomeResult reports whether the rows need no pipeline. It computes the results of a single row, and leaves any error to a pipeline.
func (r *preparedRun) becomeResult(args []value.Value) bool {
	switch {
	case r.picks == nil:
		return false
	case r.computed == nil || len(r.rows) == 0:
		return r.fold != nil || !slices.ContainsFunc(r.rows, isWide)
	case len(r.rows) > 1 || r.rows[0].Rows() > 1:
		return false
	}
	results, err := plan.ScalarsWith(r.computed, args)
	if err != nil {
		return false
	}
	f := r.layout.frame(r.ctx)
	defer f.Release()
	row, err := projectRow(&f, r.input()[0], plan.Exprs(results))
	if err == nil {
		r.rows[0] = row
	}
	return err == nil
}

// result returns the result of the query, if isResult is set. It does not refer to r.
func (r *preparedRun) result() (vector.Stream, error) {
	picks := r.picks
	if r.extreme != nil && len(r.rows) > 0 {
		picks = r.extreme
	} else if r.fold != nil {
		if err := r.foldRows(); err != nil {
			return nil, err
		}
	}
	out := new(struct {
		vector.Batches
		list  [mostShortLeaves]*vector.Batch
		first vector.Batch
	})
	out.Batches = out.list[:0]
	for i, b := range r.rows {
		picked := &out.first
		if i > 0 {
			picked = new(vector.Batch)
		}
		if picked.Len, picked.Live = b.Len, b.Live; r.covered {
			picked.Columns = r.from.ColumnsOf(b, picks)
		} else {
			picked.Columns = pickVectors(b.Columns, picks)
		}
		out.Batches = append(out.Batches, picked)
	}
	return &out.Batches, nil
}

// foldRows replaces the rows by the one row of their aggregates.
func (r *preparedRun) foldRows() error {
	a, f := aggregate.New(r.fold, directBytes), r.layout.frame(r.ctx)
	defer f.Release()
	for _, b := range r.input() {
		f.Load(b)
		if err := a.Consume(&f); err != nil {
			return err
		}
	}
	b, err := a.Result()()
	r.rows = append(r.rows[:0], b)
	return err
}

// pickVectors returns the vectors at some positions, without a copy if those are consecutive.
func pickVectors(vectors []vector.Vector, positions []int) []vector.Vector {
	consecutive := true
	for i, position := range positions {
		consecutive = consecutive && position == positions[0]+i
	}
	if consecutive {
		return slices.Clip(vectors[positions[0]:][:len(positions)])
	}
	picked := make([]vector.Vector, len(positions))
	for i, position := range positions {
		picked[i] = vectors[position]
	}
	return picked
}
