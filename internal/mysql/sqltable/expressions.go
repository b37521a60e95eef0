//go:build gms_pure_go

package sqltable

import (
	"fmt"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// checkExpressions refuses a declaration in which a check or a generated column names a column that it lacks.
func (d Declaration) checkExpressions() error {
	var texts []string
	for _, c := range d.Checks {
		texts = append(texts, c.CheckExpression)
	}
	for _, c := range d.Columns {
		if c.Generated != nil {
			texts = append(texts, textOf(c.Generated))
		}
	}
	for _, text := range texts {
		// What can't be parsed is the planner's to report.
		parsed, _ := ast.Parse("SELECT " + text)
		err := ast.Walk(func(node ast.SQLNode) (bool, error) {
			if column, ok := node.(*ast.ColName); ok && column != nil && d.Find(column.Name.String()) < 0 {
				return false, fmt.Errorf("column %q is needed by %s; drop that first", column.Name.String(), text)
			}
			return true, nil
		}, parsed)
		if err != nil {
			return err
		}
	}
	return nil
}
