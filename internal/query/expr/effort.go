package expr

import "slices"

// effort is the work for one row of the slowest operator in an expression that depends on all its columns.
type effort uint8

const (
	kernelsOnly effort = iota
	// aCall takes a few nanoseconds.
	aCall
	// textWork takes tens of nanoseconds.
	textWork
)

func effortOf(e *Expr) (most effort) {
	switch e.op.(type) {
	case unary, pairwise, daily, remainder, byConstant, wideUnary:
		most = aCall
	case rowwise, rewrite, textLength, letterCase, concatenation, *match, rowMatch, attempt:
		most = textWork
	case pair, extreme, choice, firstValue:
		if last := e.args[len(e.args)-1].Type; last.Kind.Variable() && !isWide(last) {
			most = aCall
		}
	}
	for _, arg := range e.args {
		// An argument with fewer columns has fewer combinations, and is better computed on its own.
		if len(arg.sources) == len(e.sources) {
			most = max(most, arg.effort)
		}
	}
	return most
}

// sourcesOf returns the columns that some expressions read. It stops at one more than mostSources.
func sourcesOf(args []*Expr) (sources []column) {
	for _, arg := range args {
		if sources == nil {
			sources = slices.Clip(arg.sources)
			continue
		}
		for _, c := range arg.sources {
			if len(sources) <= mostSources && !slices.Contains(sources, c) {
				sources = append(sources, c)
			}
		}
	}
	return sources
}
