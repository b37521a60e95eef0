package expr

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
)

// builder checks the types of some arguments and returns an expression of them. It is given the name that the query used.
type builder func(name string, args []*Expr) (*Expr, error)

// function is an entry of the registry, from which docs/functions.md is made.
type function struct {
	// signature is the name and the parameters, which set the number of arguments. Those in brackets are optional, and ... repeats one.
	signature string
	// aliases has the other names, between spaces.
	aliases string
	// result names the type of the result, and summary is one sentence about it.
	result, summary string
	build           builder
}

// chapter is the functions on one subject.
type chapter struct {
	title     string
	functions []function
}

var chapters = []chapter{
	{"Conditions and NULLs", conditionalFunctions},
	{"Numbers", numberFunctions},
	{"Strings", stringFunctions},
	{"Regular expressions", regexpFunctions},
	{"Hashes and encodings", encodingFunctions},
	{"Dates and times", timeFunctions},
	{"Intervals", intervalFunctions},
	{"JSON", jsonFunctions},
}

const many = math.MaxInt

// overload is what Apply needs of an operator or a function.
type overload struct {
	least, most int
	build       builder
}

// registry holds the functions by their names, which are in lower case.
var registry = sync.OnceValue(func() map[string]overload {
	byName := map[string]overload{}
	for _, c := range chapters {
		for _, f := range c.functions {
			name, parameters, _ := strings.Cut(strings.TrimSuffix(f.signature, ")"), "(")
			required, _, _ := strings.Cut(parameters, "[")
			o := overload{countParameters(required), countParameters(parameters), f.build}
			if strings.Contains(parameters, "...") {
				o.most = many
			}
			for name := range strings.FieldsSeq(name + " " + f.aliases) {
				byName[name] = o
			}
		}
	}
	return byName
})

func countParameters(list string) int {
	return len(strings.FieldsFunc(list, func(c rune) bool { return strings.ContainsRune(" ,[].", c) }))
}

// Has reports whether there is a scalar function with this name, in lower case.
func Has(name string) bool {
	_, ok := registry()[name]
	return ok
}

// Apply returns an operator or a function, named as package sqlparse names it, applied to args.
func Apply(name string, args []*Expr) (*Expr, error) {
	o, ok := operators[name]
	if !ok {
		o, ok = registry()[name]
	}
	switch {
	case !ok:
		return applyExternal(name, args)
	case len(args) < o.least:
		return nil, fmt.Errorf("%s has too few arguments: it needs %d", name, o.least)
	case len(args) > o.most:
		return nil, fmt.Errorf("%s has too many arguments: it takes %d", name, o.most)
	}
	return o.build(name, args)
}

// UnknownFunction returns the error for a name that no function has. It suggests the nearest name of a scalar function, or among others.
func UnknownFunction(name string, others ...string) error {
	const longest = 80
	nearest, least := "", min(len(name), longest)/4+2
	for _, known := range append(slices.Sorted(maps.Keys(registry())), others...) {
		if edits := editDistance(name[:min(len(name), longest)], known); edits < least {
			nearest, least = known, edits
		}
	}
	if nearest == "" {
		return fmt.Errorf("unknown function %.80q", name)
	}
	return fmt.Errorf("unknown function %.80q; did you mean %s?", name, nearest)
}

// editDistance returns the least number of bytes to insert, delete or replace that turns a into b.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
