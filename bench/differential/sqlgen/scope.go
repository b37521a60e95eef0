package sqlgen

import (
	"math/rand/v2"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// mostRows bounds the product of the rows of all the tables that are joined or nested at one place.
const mostRows = 12_000

// column is something that an expression can refer to.
type column struct {
	text string
	kind value.Kind
	// id stays the same when other parts of the statement are left out, while the text may not.
	id uint64
	// computed marks a key of a group that is an expression, which a subquery can't refer to.
	computed bool
}

// relation is a query, or an item of FROM.
type relation struct {
	text    string
	columns []column
	// unique has expressions on which only equal rows agree.
	unique []string
	// rows bounds the number of rows.
	rows    int
	ordered bool
}

// scope is what an expression can see and hold. Functions that narrow it take a copy.
type scope struct {
	columns, outer []column
	unique         []string
	// common has the tables of WITH.
	common []Table
	// input is the scope of the arguments of aggregates. It is nil where there can be none.
	input *scope
	// windows is nil where there can be no window function.
	windows *windowing
	// rows bounds how often an expression is computed, and depth how many queries may still be nested.
	rows, depth int
}

// nested returns the scope in which a subquery starts.
func (s scope) nested(correlated bool) *scope {
	inner := &scope{common: s.common, rows: s.rows, depth: s.depth - 1}
	if correlated {
		inner.outer = slices.DeleteFunc(slices.Concat(s.outer, s.columns), func(c column) bool { return c.computed })
	}
	return inner
}

// over returns the scope of expressions over the rows of r.
func (s scope) over(r relation) *scope {
	s.columns, s.unique, s.rows = r.columns, r.unique, s.rows*max(r.rows, 1)
	return &s
}

// plain returns s without subqueries and windows.
func (s scope) plain() *scope {
	s.depth, s.windows = 0, nil
	return &s
}

// local returns s without the columns of enclosing queries.
func (s scope) local() *scope {
	s.outer = nil
	return &s
}

// choose picks a column of a kind, or of any kind if that is Null. The choice seldom changes when other columns come or go.
func (g *generator) choose(columns []column, kind value.Kind) (best column, ok bool) {
	draw, highest := g.Uint64(), uint64(0)
	for _, c := range columns {
		if rank := mix(draw, c.id); (c.kind == kind || kind == value.Null) && rank >= highest {
			best, ok, highest = c, true, rank
		}
	}
	return best, ok
}

func mix(a, b uint64) uint64 { return rand.NewPCG(a, b).Uint64() }

func texts(columns []column) []string {
	all := make([]string, len(columns))
	for i, c := range columns {
		all[i] = c.text
	}
	return all
}
