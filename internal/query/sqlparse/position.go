package sqlparse

import "fmt"

// Position is a place in the text of a query. Both numbers count from 1.
type Position struct{ Line, Column int }

func (p Position) String() string { return fmt.Sprintf("line %d, column %d", p.Line, p.Column) }

// Errorf returns an error that starts with the position.
func (p Position) Errorf(format string, args ...any) error {
	return fmt.Errorf("query %s: %w", p, fmt.Errorf(format, args...))
}
