package window

import (
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

// Frame says which rows of its partition a call reads for a row.
type Frame struct {
	Unit       Unit
	Start, End Bound
	Exclude    Exclusion
}

// Unit is what the offsets of a frame count.
type Unit uint8

// The units are values of the order, rows, and peer groups: rows that tie in the order.
const (
	Range Unit = iota
	Rows
	Groups
)

// Bound is an edge of a frame. Only Preceding and Following have an Offset.
type Bound struct {
	Kind   BoundKind
	Offset *expr.Expr
}

// BoundKind says where a bound lies.
type BoundKind uint8

// The kinds of bound, from the start of a partition to its end.
const (
	UnboundedPreceding BoundKind = iota
	Preceding
	CurrentRow
	Following
	UnboundedFollowing
)

// Exclusion says which rows around the current one a frame leaves out.
type Exclusion uint8

// The exclusions. ExcludeGroup leaves out the row's peer group, and ExcludeTies all of it but the row.
const (
	ExcludeNone Exclusion = iota
	ExcludeCurrentRow
	ExcludeGroup
	ExcludeTies
)

var errOffset = errors.New("the offset of a window's frame must not be NULL or negative")

func (b Bound) hasOffset() bool { return b.Kind == Preceding || b.Kind == Following }

func (f Frame) check(order []value.Type) error {
	if f.Start.Kind == UnboundedFollowing || f.End.Kind == UnboundedPreceding || f.Start.Kind > f.End.Kind {
		return errors.New("a window's frame must not end before it starts, start at UNBOUNDED FOLLOWING, or end at UNBOUNDED PRECEDING")
	}
	for _, bound := range []Bound{f.Start, f.End} {
		var err error
		switch {
		case !bound.hasOffset():
		case f.Unit != Range:
			_, err = integer("the offset of a ROWS or GROUPS frame", bound.Offset)
		case len(order) != 1:
			err = errors.New("a RANGE frame with an offset needs exactly one term in the window's ORDER BY")
		default:
			_, err = shifted(expr.Column(0, order[0], "the window's order"), "+", bound.Offset)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func isNumber(t value.Type) bool { return t == intType || t == floatType || t.Kind.IsDecimal() }

// integer returns e, which must be a number, as an int64.
func integer(role string, e *expr.Expr) (*expr.Expr, error) {
	if e = expr.Typed(e); !isNumber(e.Type) {
		return nil, fmt.Errorf("%s must be an integer, but %.60s is of type %s", role, e, e.Type)
	}
	return expr.Cast(e, intType)
}

// shifted returns the value of the order at an edge of a RANGE frame.
func shifted(key *expr.Expr, sign string, offset *expr.Expr) (_ *expr.Expr, err error) {
	if offset.Type.Kind == value.Null {
		return nil, errOffset
	}
	temporal := key.Type.Kind == value.Date || key.Type.Kind == value.Timestamp
	if _, constant := offset.Constant(); constant && temporal && offset.Type.Kind == value.String {
		if offset, err = expr.Cast(offset, intervalType); err != nil {
			return nil, err
		}
	}
	switch {
	case isNumber(key.Type) && isNumber(offset.Type):
	case (temporal || key.Type == intervalType) && offset.Type == intervalType:
	case key.Type.Kind == value.Date && offset.Type == intType:
	default:
		return nil, fmt.Errorf("a RANGE frame over an order of type %s can't have the offset %.60s, which is of type %s", key.Type, offset, offset.Type)
	}
	return expr.Apply(sign, []*expr.Expr{key, offset})
}
