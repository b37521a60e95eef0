package expr

// Compact returns an expression with the values of e.
func Compact(e *Expr) *Expr { return e }
