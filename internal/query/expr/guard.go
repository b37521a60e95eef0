package expr

import (
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// guard is CASE WHEN condition THEN value END, without a copy of the values.
type guard struct{}

// Guard returns e where a condition is true, and NULL in the other rows, for which e raises no error. A nil condition is true everywhere.
func Guard(e, condition *Expr) *Expr {
	if condition == nil {
		return e
	}
	return unfolded(e.Type, guard{}, "("+e.text+" IF "+condition.text+")", e, condition)
}

func (guard) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	passed := f.Mask(rows)
	f.test(e.args[1], passed, nil)
	if e.args[0].mayFail {
		f.branches++
		defer func() { f.branches-- }()
		rows = passed
	}
	v, nulls := f.view(*f.eval(e.args[0], rows)), f.Mask(nil)
	nulls.SetRange(0, f.Len)
	kernel.AndNot(nulls, passed)
	kernel.Or(nulls, v.Nulls)
	v.Nulls = nulls
	return v
}
