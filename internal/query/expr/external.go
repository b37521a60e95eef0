package expr

import (
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// External is a function of another dialect, which is computed row by row. Its result is NULL if an argument is. Only a process that has
// defined it can run a plan that calls it.
type External struct {
	// Compute returns NULL, or a value of the result's type. It may build a string by appending to buffer, or return a part of an argument.
	Compute func(result value.Type, args []value.Value, buffer []byte) (value.Value, error)
	// MayFail must be set if Compute can return an error.
	MayFail bool
}

// externals maps a name to its External.
var externals sync.Map

// Define adds a function to those of this process. Its name must have a dot, which no function of KiVi's own has.
func Define(name string, f External) { externals.Store(name, f) }

// ExternalOp returns the name under which [Apply] calls a defined function for a result of some type.
func ExternalOp(name string, result value.Type) string {
	return name + ":" + strconv.Itoa(int(result.Kind)) + ":" + strconv.Itoa(int(result.Scale))
}

func applyExternal(op string, args []*Expr) (*Expr, error) {
	name, suffix, _ := strings.Cut(op, ":")
	defined, ok := externals.Load(name)
	if !ok {
		return nil, UnknownFunction(name)
	}
	kindText, scaleText, _ := strings.Cut(suffix, ":")
	kind, wrongKind := strconv.ParseUint(kindText, 10, 8)
	scale, wrongScale := strconv.ParseUint(scaleText, 10, 8)
	if wrongKind != nil || wrongScale != nil || len(args) == 0 {
		return nil, fmt.Errorf("%.80s lacks the type of its result, or arguments", op)
	}
	f, result, typed := defined.(External), value.Type{Kind: value.Kind(kind), Scale: uint8(scale)}, make([]*Expr, len(args))
	for i, arg := range args {
		typed[i] = Typed(arg)
	}
	compute := rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
		return outcomeOf(f.Compute(result, args, buffer))
	})
	// The type is a part of the text, since expressions with one text are taken to be equal.
	e := build(result, compute, callText(name, typed)+"::"+result.String(), typed...)
	if f.MayFail {
		return fallible(e), nil
	}
	return e, nil
}
