package expr

import (
	"fmt"
	"math/rand/v2"
	"sync/atomic"

	"github.com/google/uuid"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// generator is a function without arguments that gives a new value for each row.
type generator func() value.Value

// volatileCalls numbers the calls of generators, since expressions with the same text would share their values.
var volatileCalls atomic.Uint64

func volatile(t value.Type, op generator) builder {
	return func(name string, _ []*Expr) (*Expr, error) {
		e := unfolded(t, op, fmt.Sprintf("%s(#%d)", name, volatileCalls.Add(1)))
		e.volatile = true
		return e, nil
	}
}

// eval fills every row, since the frame keeps the values of an expression without arguments for all that ask.
func (op generator) eval(f *Frame, e *Expr, _ vector.Mask) *vector.Vector {
	result := f.empty(e.Type)
	for range f.Len {
		result.Append(op())
	}
	return result
}

func randomFloat() value.Value { return value.OfFloat(rand.Float64()) }

func randomUUID() value.Value { return value.OfString(uuid.NewString()) }
