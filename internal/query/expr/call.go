package expr

import (
	"fmt"
	"unicode"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// call builds a function that takes fixed types and never fails.
func call(result value.Type, op operator, takes ...value.Type) builder {
	return func(name string, args []*Expr) (*Expr, error) {
		args, err := expectAll(name, args, takes...)
		if err != nil {
			return nil, err
		}
		if unicode.IsLetter(rune(name[0])) {
			return build(result, op, callText(name, args), args...), nil
		}
		return build(result, op, infixText(name, args...), args...), nil
	}
}

// failing marks a function as one that can raise an error.
func failing(b builder) builder {
	return func(name string, args []*Expr) (*Expr, error) {
		e, err := b(name, args)
		if err != nil {
			return nil, err
		}
		return fallible(e), nil
	}
}

// nameless adapts a builder that needs no name.
func nameless(b func(args []*Expr) (*Expr, error)) builder {
	return func(_ string, args []*Expr) (*Expr, error) { return b(args) }
}

// named makes an operator show as the function that it stands for.
func named(function string, b builder) builder {
	return func(_ string, args []*Expr) (*Expr, error) { return b(function, args) }
}

func expectAll(name string, args []*Expr, types ...value.Type) ([]*Expr, error) {
	typed := make([]*Expr, len(args))
	for i, arg := range args {
		var err error
		if typed[i], err = expect(name, arg, types[i]); err != nil {
			return nil, err
		}
	}
	return typed, nil
}

// expect returns an argument as the type t. Any number serves as a float, and a date as a timestamp.
func expect(name string, arg *Expr, t value.Type) (*Expr, error) {
	switch {
	case arg.Type == t || arg.adapts() || t == floatType && numeric(arg.Type) || t == timestampType && arg.Type == dateType:
		return coerce(arg, t)
	case t == floatType:
		return nil, wrongType(name, "numbers", arg)
	case t == timestampType:
		return nil, wrongType(name, "a date or a timestamp", arg)
	default:
		return nil, wrongType(name, "the type "+t.String(), arg)
	}
}

func wrongType(name, wanted string, arg *Expr) error {
	return fmt.Errorf("%s takes %s, but %.60s is of type %s", name, wanted, arg, arg.Type)
}

// constants returns the values of args, if all are constants and none is NULL.
func constants(args []*Expr) ([]value.Value, bool) {
	values := make([]value.Value, len(args))
	for i, arg := range args {
		var ok bool
		if values[i], ok = arg.Constant(); !ok || values[i].IsNull() {
			return nil, false
		}
	}
	return values, true
}

// prepared builds a rowwise function that first compiles its settings, such as a pattern, which are the last of args. It does so once if
// they are constants, and else for each row.
func prepared[T any](name string, result value.Type, args, settings []*Expr, compile func(settings []value.Value) (T, error),
	apply func(compiled T, args []value.Value, buffer []byte) (outcome, error),
) (*Expr, error) {
	if values, ok := constants(settings); ok {
		compiled, err := compile(values)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		return build(result, rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
			return apply(compiled, args, buffer)
		}), callText(name, args), args...), nil
	}
	return fallible(build(result, rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
		compiled, err := compile(args[len(args)-len(settings):])
		if err != nil {
			return outcome{}, err
		}
		return apply(compiled, args, buffer)
	}), callText(name, args), args...)), nil
}
