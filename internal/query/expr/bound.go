package expr

import "slices"

// NeedsNull reports whether a condition is true only where a column is NULL. Nil is always true.
func (e *Expr) NeedsNull(position int) bool {
	if e == nil {
		return false
	}
	switch op := e.op.(type) {
	case nullTest:
		tested, ok := e.args[0].Position()
		return ok && tested == position && !op.not
	case junction:
		return !op.or && slices.ContainsFunc(e.args, func(term *Expr) bool { return term.NeedsNull(position) })
	}
	return false
}

// OnlyBounds reports whether a condition says no more than what it admits of some columns, which are never NULL.
func (e *Expr) OnlyBounds(positions []int) bool {
	if e == nil {
		return true
	}
	if position, _, ok := e.columnSet(); ok {
		return slices.Contains(positions, position)
	}
	op, ok := e.op.(junction)
	return ok && !op.or && !slices.ContainsFunc(e.args, func(term *Expr) bool { return !term.OnlyBounds(positions) })
}
