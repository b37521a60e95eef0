package plan

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
)

const (
	// MostNodes bounds the operators of a plan that has been bound elsewhere.
	MostNodes = 100_000
	// mostTextBytes bounds the texts of its expressions. One that is shared counts once for each use, so a few can stand for a great many.
	mostTextBytes = 256 << 20
)

// count adds an expression to the size of a plan, and fails if that is too large.
func (p *Plan) count(s *Scalar) error {
	const scalarBytes = 256
	if p.Bytes += scalarBytes + len(s.String()); p.Bytes > mostTextBytes {
		return fmt.Errorf("%w: the expressions of the plan take more than %d MiB", errs.ErrTooLarge, mostTextBytes>>20)
	}
	return nil
}

// wellFormed reports whether an operator has as many inputs as it needs, and gives each of its columns the type that the plan has for it.
func (p *Plan) wellFormed(op Operator, inputs []*Node) bool {
	switch op := op.(type) {
	case *Scan:
		return len(inputs) == 0 && int(op.First)+len(op.Table.Columns) <= p.Columns.Len() &&
			slices.EqualFunc(op.Table.Columns, p.Columns.list[op.First:][:len(op.Table.Columns)], func(c schema.Column, own column) bool { return c.Type == own.t })
	case *Values, *Series, *WorkScan:
		return len(inputs) == 0
	case *SharedScan:
		return len(inputs) == 0 && p.renames(op.Columns, op.From, p.Shared[op.Shared])
	case *Join:
		return len(inputs) == 2 && op.Kind <= Mark
	case *Recursive:
		return len(inputs) == 2 && p.wellFormed(&op.Union, inputs)
	case *Union:
		return len(inputs) > 0 && slices.EqualFunc(op.From, inputs, func(from []ColumnID, in *Node) bool { return p.renames(op.Columns, from, in) })
	default:
		return len(inputs) == 1 && p.keepsTypes(op, inputs[0])
	}
}

func (p *Plan) renames(to, from []ColumnID, in *Node) bool {
	return SetOf(from...).Within(in.Outputs) && slices.Equal(p.Columns.Types(to), p.Columns.Types(from))
}

func (p *Plan) keepsTypes(op Operator, in *Node) bool {
	mistyped := func(a Assignment) bool { return p.Columns.Type(a.ID) != a.Value.Type }
	switch op := op.(type) {
	case *Compute:
		return !slices.ContainsFunc(op.Columns, mistyped)
	case *Aggregate:
		return !slices.ContainsFunc(op.Keys, mistyped) && !slices.ContainsFunc(op.Calls, func(c Call) bool {
			t, err := aggregate.Resolve(c.Aggregate())
			return err != nil || t != p.Columns.Type(c.ID)
		})
	case *Sort:
		return len(op.Keys) > 0 && !slices.ContainsFunc(op.Keys, func(k SortKey) bool { return !in.Outputs.Has(k.Column) })
	case *Distinct:
		return SetOf(op.Columns...).Within(in.Outputs)
	case *Limit:
		return op.Count >= 0 && op.Offset >= 0
	default:
		return true
	}
}
