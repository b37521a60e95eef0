// Package sqlgen draws statements over several tables, whose results SQL defines exactly, and which KiVi and DuckDB both take.
//
//   - Numbers stay small, so nothing overflows. Every float is a small multiple of a power of two, so its sums are exact in any order.
//   - Whatever depends on the order of rows, such as LIMIT or row_number, is given an order in which only equal rows tie.
//   - A statement fails only if it writes a key twice.
//
// Each optional part of a statement has a random source of its own, so it can be left out without changing much else. That is how a caller
// reduces a statement.
package sqlgen

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Scale is the scale of every decimal.
const Scale = 2

// Table describes a table that statements may use.
type Table struct {
	Name    string
	Columns []Column
	// Key names the columns of the primary key, which are integers. It may be empty.
	Key  []string
	Rows int
}

// Column is a column of a Table.
type Column struct {
	Name string
	Kind value.Kind
}

// Part identifies an optional part of a statement.
type Part uint64

// Seed stands for a statement. Two that differ only in Args give one text with other arguments.
type Seed struct {
	Text, Args uint64
	// Reusable makes most of the constants parameters.
	Reusable bool
}

// Statement is a query or a write.
type Statement struct {
	Text string
	// Args has the values of the parameters of Text.
	Args []any
	// Inlined has constants in place of the parameters.
	Inlined string
	// Restated means the same as Inlined, in words that avoid two faults of DuckDB. It is equal to Inlined if they cannot occur.
	Restated string
	// Columns counts the columns of the result. It is 0 for a write without RETURNING.
	Columns int
	// Ordered says that the rows of the result have one right order.
	Ordered bool
	// Target is the table that a write changes.
	Target string
	// Parts lists the parts that it has, outer ones first.
	Parts []Part
}

// Query returns the query that a seed stands for, without some of its parts.
func Query(seed Seed, tables []Table, without []Part) Statement {
	g := newGenerator(seed, tables, without)
	r := g.query(&scope{rows: 1, depth: pick(g, 1, 1, 1, 1, 1, 1, 2, 2, 2, 3)}, g.kinds(), true)
	return g.finish(Statement{Text: r.text, Columns: len(r.columns), Ordered: r.ordered})
}

type generator struct {
	*rand.Rand
	seed           Seed
	tables         []Table
	parts, without []Part
	fragments      []fragment
	// aliases counts the names that have been made up.
	aliases int
}

func newGenerator(seed Seed, tables []Table, without []Part) *generator {
	return &generator{Rand: rand.New(rand.NewPCG(seed.Text, 0)), seed: seed, tables: tables, without: without}
}

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) percent(chance int) bool { return g.IntN(100) < chance }

// maybe draws an optional part with some chance, and reports whether it did.
func (g *generator) maybe(chance int, draw func()) bool {
	part := Part(g.Uint64())
	if !g.percent(chance) || slices.Contains(g.without, part) {
		return false
	}
	outer := g.Rand
	g.Rand, g.parts = rand.New(rand.NewPCG(uint64(part), 0)), append(g.parts, part)
	draw()
	g.Rand = outer
	return true
}

// clause is maybe for a part that is a text.
func (g *generator) clause(chance int, draw func() string) (text string) {
	g.maybe(chance, func() { text = draw() })
	return text
}

func (g *generator) alias(prefix string) string {
	g.aliases++
	return prefix + strconv.Itoa(g.aliases)
}

func (g *generator) kind() value.Kind {
	return pick(g, value.Int64, value.Int64, value.Int64, value.Int64, value.Int64, value.String, value.String,
		value.Decimal, value.Float64, value.Bool, value.Date, value.Timestamp)
}

// kinds draws the kinds of a select list.
func (g *generator) kinds() []value.Kind {
	kinds := []value.Kind{g.kind()}
	for range 3 {
		g.maybe(55, func() { kinds = append(kinds, g.kind()) })
	}
	return kinds
}

func list(items []string) string { return strings.Join(items, ", ") }
