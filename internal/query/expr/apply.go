package expr

import (
	"fmt"
	"math"
	"time"
	"unicode"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// builder checks the types of some arguments and returns an expression of them.
type builder func(args []*Expr) (*Expr, error)

const many = math.MaxInt

// builders holds the operators under their symbols or in capitals, and the functions in lower case.
var builders = map[string]struct {
	least, most int
	build       builder
}{
	"+":       {1, 2, plus},
	"-":       {1, 2, minus},
	"*":       {2, 2, func(args []*Expr) (*Expr, error) { return calculate(kernel.Multiply, args[0], args[1]) }},
	"/":       {2, 2, func(args []*Expr) (*Expr, error) { return calculate(kernel.Divide, args[0], args[1]) }},
	"%":       {2, 2, modulo},
	"=":       {2, 2, comparison(equal)},
	"<>":      {2, 2, comparison(less | greater)},
	"<":       {2, 2, comparison(less)},
	"<=":      {2, 2, comparison(less | equal)},
	">":       {2, 2, comparison(greater)},
	">=":      {2, 2, comparison(greater | equal)},
	"BETWEEN": {3, 3, between},
	"IN":      {2, many, in},
	"LIKE":    {2, 3, like},
	"IS NULL": {1, 1, func(args []*Expr) (*Expr, error) { return testNull(Typed(args[0]), false), nil }},
	"AND":     {2, many, logic(func(terms []*Expr) *Expr { return join(false, terms...) })},
	"OR":      {2, many, logic(func(terms []*Expr) *Expr { return join(true, terms...) })},
	"NOT":     {1, 1, logic(func(terms []*Expr) *Expr { return not(terms[0]) })},
	"CASE":    {3, many, choose},

	"coalesce":   {1, many, coalesce},
	"abs":        {1, 1, abs},
	"round":      {1, 2, round},
	"lower":      {1, 1, changeCase("lower", unicode.ToLower)},
	"upper":      {1, 1, changeCase("upper", toUpper)},
	"length":     {1, 1, length},
	"substr":     {2, 3, call("substr", stringType, rowwise(substring), stringType, intType, intType)},
	"year":       {1, 1, datePart("year", time.Time.Year)},
	"month":      {1, 1, datePart("month", func(t time.Time) int { return int(t.Month()) })},
	"day":        {1, 1, datePart("day", time.Time.Day)},
	"date_trunc": {2, 2, dateTrunc},
}

// Apply returns an operator or a function, named as package sqlparse names it, applied to args.
func Apply(name string, args []*Expr) (*Expr, error) {
	b, ok := builders[name]
	switch {
	case !ok:
		return nil, fmt.Errorf("unknown function %.80q", name)
	case len(args) < b.least:
		return nil, fmt.Errorf("%s has too few arguments: it needs %d", name, b.least)
	case len(args) > b.most:
		return nil, fmt.Errorf("%s has too many arguments: it takes %d", name, b.most)
	}
	return b.build(args)
}

func comparison(r relation) builder {
	return func(args []*Expr) (_ *Expr, err error) {
		if r == equal || r == less|greater {
			if args, err = readStrings(args); err != nil {
				return nil, err
			}
		}
		return compare(r, args[0], args[1])
	}
}

func logic(combine func(terms []*Expr) *Expr) builder {
	return func(args []*Expr) (*Expr, error) {
		terms := make([]*Expr, len(args))
		for i, arg := range args {
			var err error
			if terms[i], err = Condition(arg); err != nil {
				return nil, err
			}
		}
		return combine(terms), nil
	}
}

// call builds a function that takes fixed types and never fails.
func call(name string, result value.Type, op operator, takes ...value.Type) builder {
	return func(args []*Expr) (*Expr, error) {
		args, err := expectAll(name, args, takes...)
		if err != nil {
			return nil, err
		}
		return build(result, op, callText(name, args), args...), nil
	}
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

func expect(name string, arg *Expr, t value.Type) (*Expr, error) {
	if arg.Type != t && !arg.adapts() {
		return nil, wrongType(name, "the type "+t.String(), arg)
	}
	return coerce(arg, t)
}

func wrongType(name, wanted string, arg *Expr) error {
	return fmt.Errorf("%s takes %s, but %.60s is of type %s", name, wanted, arg, arg.Type)
}
