package operators

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// projector computes the columns of an output. Under DISTINCT it may also drop rows that it has already returned, which saves later
// operators work.
type projector struct {
	output *output
	frame  expr.Frame
	seen   *rowSet
	// compact has the columns, in the form of [expr.Compact] if they are only copied.
	compact []*expr.Expr
	// shares says that its input never becomes invalid, so that the result may refer to it.
	shares bool
}

func (j job) newProjector(o *output, in layout) *projector {
	p := &projector{output: o, frame: in.frame(j.ctx), compact: o.exprs}
	if o.distinct {
		p.seen = j.newRowSet(o.partialTypes()[:o.width])
	} else if slices.ContainsFunc(o.exprs, func(e *expr.Expr) bool { return e.Type.Kind == value.WideDecimal && isComputed(e) }) {
		p.compact = make([]*expr.Expr, len(o.exprs))
		for i, e := range o.exprs {
			if p.compact[i] = e; isComputed(e) {
				p.compact[i] = expr.Compact(e)
			}
		}
	}
	return p
}

// outputs computes the columns. Only their values at the frame's rows are valid.
func (p *projector) outputs(exprs []*expr.Expr) ([]*vector.Vector, error) {
	p.frame.Compact(0.5)
	outputs, err := p.frame.EvalAll(nil, exprs)
	if err == nil && p.seen != nil {
		err = p.seen.KeepNew(outputs[:p.output.width], p.frame.Rows)
	}
	return outputs, err
}

// project is the transform of an output that does not sort.
func (p *projector) project(b *vector.Batch) (*vector.Batch, error) {
	if b.NextLive(0) < 0 {
		return &vector.Batch{}, nil
	}
	f := &p.frame
	if p.shares && b.Rows() == 1 {
		return projectRow(f, b, p.output.exprs)
	}
	f.Load(b)
	if wanted := p.output.wanted(); !p.output.distinct && wanted < int64(f.Len) {
		f.Rows = (&vector.Batch{Len: f.Len, Live: f.Rows}).Head(int(wanted)).Live
	}
	if p.seen != nil && !p.seen.fits() {
		p.seen.forget()
	}
	outputs, err := p.outputs(p.compact)
	if err != nil {
		return nil, err
	}
	result := &vector.Batch{Len: f.Rows.Count(), Columns: make([]vector.Vector, len(outputs))}
	var rows []int32
	if result.Len < f.Len {
		rows = f.Rows.AppendRows(make([]int32, 0, result.Len))
	}
	for i, v := range outputs {
		if t := p.output.exprs[i].Type; t.Kind == value.WideDecimal && v.Type.Kind != t.Kind {
			result.Columns[i] = detachWide(t, f.Plain(v), rows)
		} else {
			result.Columns[i] = detach(v, rows)
		}
	}
	return result, nil
}

// detachWide is detach for the unscaled numbers of wide decimals of type t, in a plain vector.
func detachWide(t value.Type, v *vector.Vector, rows []int32) vector.Vector {
	if rows != nil {
		v = new(detach(v, rows))
	}
	return vector.Widen(t, v.Ints[:v.Len], slices.Clone(v.Nulls), make([]uint64, 2*v.Len))
}

// projectRow computes some columns for a batch with one live row. It does not copy the strings of bare columns.
func projectRow(f *expr.Frame, b *vector.Batch, exprs []*expr.Expr) (*vector.Batch, error) {
	result, at := &vector.Batch{Len: 1, Columns: make([]vector.Vector, len(exprs))}, b.NextLive(0)
	f.Load(b)
	f.Compact(0)
	for i, e := range exprs {
		if id, bare := e.Position(); bare {
			v := &b.Columns[layout(f.Positions).position(plan.ColumnID(id))]
			result.Columns[i] = vector.Repeat(v.Type, v.Value(at), 1)
			continue
		}
		var space [1]*vector.Vector
		computed, err := f.EvalAll(space[:0], exprs[i:i+1])
		if err != nil {
			return nil, err
		}
		result.Columns[i] = detach(computed[0], nil)
	}
	return result, nil
}

func isComputed(e *expr.Expr) bool {
	_, isColumn := e.Position()
	return !isColumn
}

// pickColumns returns some bare columns of a batch, which share its memory.
func pickColumns(b *vector.Batch, columns []*expr.Expr, l layout) *vector.Batch {
	picked := &vector.Batch{Len: b.Len, Columns: make([]vector.Vector, len(columns)), Live: b.Live}
	for i, e := range columns {
		id, _ := e.Position()
		picked.Columns[i] = b.Columns[l.position(plan.ColumnID(id))]
	}
	return picked
}

// detach copies the listed rows of v, or all for nil, so that they outlive the frame and the source.
func detach(v *vector.Vector, rows []int32) vector.Vector {
	// Keep codes where possible, since they are smaller than the values.
	switch {
	case rows == nil && v.Packed && len(v.Offsets) <= v.Len:
		copied := *v
		copied.Nulls, copied.Offsets, copied.Data = slices.Clone(v.Nulls), slices.Clone(v.Offsets), bytes.Clone(v.Data)
		copied.Codes = rawbytes.Aligned(len(v.Codes))
		copy(copied.Codes, v.Codes)
		return copied
	case rows == nil:
		copied := vector.WithCapacity(v.Type, v.Len)
		copied.AppendRange(v, 0, v.Len)
		return copied
	case v.Packed && v.Type.Kind.Variable() && len(v.Offsets) <= len(rows):
		return pickCodes(v, rows)
	default:
		copied := vector.WithCapacity(v.Type, len(rows))
		copied.AppendRows(v, rows)
		return copied
	}
}

// pickCodes copies a dictionary, and the codes of the listed rows.
func pickCodes(v *vector.Vector, rows []int32) vector.Vector {
	copied, codes := *v, make([]uint32, len(rows))
	copied.Len, copied.Width, copied.MaxCode, copied.Codes = len(rows), 4, v.LastCode(), rawbytes.Of(codes)
	copied.Offsets, copied.Data = slices.Clone(v.Offsets), bytes.Clone(v.Data)
	if v.Nulls != nil {
		copied.Nulls = vector.NewMask(len(rows))
	}
	for i, row := range rows {
		if codes[i] = v.Code(int(row)); v.IsNull(int(row)) {
			copied.Nulls.Set(i)
		}
	}
	return copied
}
