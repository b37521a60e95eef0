package expr

import (
	"errors"

	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Placeholder returns an expression that stands for e in a plan that will run with other parameters. It has the type and the cost of e,
// but shows nothing of its value, and can't be computed.
func Placeholder(e *Expr, text string) *Expr {
	return &Expr{Type: e.Type, op: placeholder{}, text: text, mayFail: e.mayFail, volatile: e.volatile, cost: e.cost, width: e.width}
}

type placeholder struct{}

func (placeholder) eval(f *Frame, e *Expr, _ vector.Mask) *vector.Vector {
	f.fail(errors.New("internal error, please report it: a parameter has no value"))
	return f.view(vector.AllNull(e.Type, f.Len))
}
