package main

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/kivi-engine/kivi"
)

// answer is a result, with cells as kivi.Row.Value gives them.
type answer struct {
	columns []kivi.Column
	rows    [][]any
	err     error
}

// faultOfRow matches either engine's errors for a value that it can't compute, as opposed to a query that it can't parse.
var faultOfRow = regexp.MustCompile(`(?i)division by zero|overflow|" is not |Out of Range Error|Conversion Error`)

// compare returns how KiVi's answer differs from DuckDB's.
//
// Both must fail or neither. Types, scales, given names and values must be the same, and so must the order but for ties; where LIMIT cuts
// through a tie, any of its rows will do. Floats must have the same bits, except that all NaNs are one, that a zero which was grouped or
// sorted may have either sign, and that a sum or an average has the tolerance that [builder.aggregate] derives.
func (q *query) compare(got, want answer) error {
	switch {
	case got.err != nil && want.err != nil && (q.invalid || faultOfRow.MatchString(got.err.Error()) && faultOfRow.MatchString(want.err.Error())):
		return nil
	case got.err != nil || want.err != nil || q.invalid:
		return fmt.Errorf("KiVi's error is %.300q, and DuckDB's is %.300q", fmt.Sprint(got.err), fmt.Sprint(want.err))
	case len(got.columns) != len(q.items):
		return fmt.Errorf("got %d columns, want %d", len(got.columns), len(q.items))
	}
	for i, c := range got.columns {
		if w := want.columns[i]; c.Type != w.Type || c.Scale != w.Scale || q.items[i].name != "" && c.Name != w.Name {
			return fmt.Errorf("column %d is %v, want %v", i+1, c, w)
		}
	}
	return q.compareRows(got.rows, want.rows)
}

func (q *query) compareRows(got, all [][]any) error {
	if q.dropRepeats {
		seen := map[string]bool{}
		all = slices.DeleteFunc(all, func(r []any) bool {
			id := q.identity(r)
			defer func() { seen[id] = true }()
			return seen[id]
		})
	}
	if wanted := min(max(len(all)-q.offset, 0), q.limit); len(got) != wanted {
		return fmt.Errorf("got %d rows, want %d", len(got), wanted)
	}
	for to := 0; to < min(q.offset+len(got), len(all)); {
		from, tied := to, map[string][][]any{}
		for ; to < len(all) && (to == from || q.tie(all[from], all[to])); to++ {
			id := q.identity(all[to])
			tied[id] = append(tied[id], all[to])
		}
		for i := max(from-q.offset, 0); i < min(to-q.offset, len(got)); i++ {
			id := q.identity(got[i])
			match := q.closest(got[i], tied[id])
			if match < 0 {
				return fmt.Errorf("row %d is %.500s, want %.500s or one of %d that tie with it", i+1, show(got[i], true), show(all[i+q.offset], true), to-from-1)
			}
			tied[id] = slices.Delete(tied[id], match, match+1)
		}
	}
	return nil
}

func (q *query) tie(a, b []any) bool {
	return !q.ordered && show(a[len(a)-q.sortKeys:], false) == show(b[len(b)-q.sortKeys:], false)
}

// identity returns the cells that must be exactly right.
func (q *query) identity(r []any) string {
	r = slices.Clone(r[:len(q.items)])
	for _, i := range q.inexact {
		if x, ok := r[i].(float64); ok && math.Abs(x) <= math.MaxFloat64 {
			r[i] = 0.0
		}
	}
	return show(r, q.signedZeros)
}

// closest returns the candidate whose inexact cells are nearest to those of r, and within their tolerance, or -1.
func (q *query) closest(r []any, candidates [][]any) int {
	best, least := -1, math.Inf(1)
	for n := len(candidates) - 1; n >= 0 && least > 0; n-- {
		distance := 0.0
		for k, i := range q.inexact {
			got, _ := r[i].(float64)
			want, _ := candidates[n][i].(float64)
			tolerance, _ := candidates[n][len(q.items)+k].(float64)
			if off := math.Abs(got - want); off > 0 {
				distance = max(distance, off/tolerance)
			}
		}
		if distance <= 1 && distance < least {
			best, least = n, distance
		}
	}
	return best
}

// show writes cells so that different ones read differently.
func show(cells []any, signedZeros bool) string {
	var text []byte
	for _, cell := range cells {
		switch cell := cell.(type) {
		case float64:
			if cell == 0 && !signedZeros {
				cell = 0
			}
			text = strconv.AppendFloat(text, cell, 'g', -1, 64)
		case int64:
			text = strconv.AppendInt(text, cell, 10)
		case string:
			text = strconv.AppendQuote(text, cell)
		case []byte:
			text = strconv.AppendQuote(text, string(cell))
		case time.Time:
			text = cell.AppendFormat(text, time.RFC3339Nano)
		default:
			text = fmt.Append(text, cell)
		}
		text = append(text, '|')
	}
	return string(text)
}
