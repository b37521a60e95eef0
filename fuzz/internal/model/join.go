package model

import (
	"slices"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// source is the rows of a query's tables. right is empty if the query has only one.
type source struct {
	left, right []script.Row
	// leftWidth and width count the columns of the left table, and of both.
	leftWidth, width int
}

// rows returns the rows of FROM.
func (s source) rows(j *script.Join) (rows []script.Row) {
	if j == nil {
		return s.left
	}
	matched := make([]bool, len(s.right))
	for _, left := range s.left {
		before := len(rows)
		s.eachMatch(left, j.On, func(i int, pair script.Row) { rows, matched[i] = append(rows, slices.Clone(pair)), true })
		if len(rows) == before && j.KeepsLeft {
			rows = append(rows, slices.Concat(left, make(script.Row, s.width-s.leftWidth)))
		}
	}
	for i, right := range s.right {
		if !matched[i] && j.KeepsRight {
			rows = append(rows, slices.Concat(make(script.Row, s.leftWidth), right))
		}
	}
	return rows
}

// eachMatch visits each right row that meets some conditions together with a left one. The pair is valid only during the visit.
func (s source) eachMatch(left script.Row, where [][]script.Condition, visit func(right int, pair script.Row)) {
	pair := make(script.Row, s.width)
	copy(pair, left)
	for i, right := range s.right {
		if copy(pair[s.leftWidth:], right); s.holds(where, pair) {
			visit(i, pair)
		}
	}
}

// holds reports whether all the conditions of some alternative are true for a row, or there are none.
func (s source) holds(where [][]script.Condition, row script.Row) bool {
	return where == nil || slices.ContainsFunc(where, func(all []script.Condition) bool {
		return !slices.ContainsFunc(all, func(c script.Condition) bool {
			result := s.test(&c, row)
			return c.Not && result != no || !c.Not && result != yes
		})
	})
}

func (s source) test(c *script.Condition, row script.Row) truth {
	switch {
	case c.Other >= 0:
		return test(row[c.Column], c.Op, row[c.Other])
	case c.Subquery == nil:
		return test(row[c.Column], c.Op, c.Values...)
	}
	// Of each match, the subquery needs only the column of its item.
	var values script.Row
	var item script.Item
	if c.Op != "exists" {
		item = c.Subquery.Items[0]
	}
	s.eachMatch(row, c.Subquery.Where, func(_ int, pair script.Row) { values = append(values, pair[item.Column]) })
	switch {
	case c.Op == "exists":
		return truthOf(len(values) > 0)
	case item.Func != "":
		values = script.Row{countOrExtreme(item.Func, values)}
	}
	return test(row[c.Column], c.Op, values...)
}
