package main

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/kivi-engine/kivi/bench/harness"
)

// generator draws a table of facts, the tables that it refers to, and queries on them.
type generator struct {
	*rand.Rand
	facts      table
	dimensions []table
}

type table struct {
	name string
	rows int
	// key is the primary key of a dimension, and references has the columns of the facts that match it.
	key, references []string
	// columns has what queries may use, and items has the definitions of all columns.
	columns []*column
	items   []string
}

func random(seed uint64, scale float64) harness.Source {
	g := generator{Rand: rand.New(rand.NewPCG(seed, 0))}
	g.facts = table{name: "facts", rows: max(int(2e6*scale), 1000), key: []string{"id"}, items: []string{"i AS id"}}
	for _, kind := range keyKinds {
		g.addDimension(kind)
	}
	g.addColumns(&g.facts, "c", g.logUniform(len(kinds), 40))
	source := harness.Source{Suite: harness.Suite{Name: fmt.Sprint("seed ", seed), Scale: scale, Keys: map[string]string{}, Ordered: true}, Tables: macros}
	for _, t := range append(g.dimensions, g.facts) {
		source.Keys[t.name] = strings.Join(t.key, ",")
		source.Tables += fmt.Sprintf("CREATE TABLE %s AS SELECT %s FROM range(%d) AS numbers(i);\n", t.name, strings.Join(t.items, ", "), t.rows)
	}
	source.Queries = func(ctx context.Context, duck *sql.DB) ([]string, error) {
		for _, t := range append(g.dimensions, g.facts) {
			if err := t.sample(ctx, duck); err != nil {
				return nil, err
			}
		}
		return g.queries(), nil
	}
	return source
}

func (g *generator) logUniform(least, most int) int {
	return int(float64(least) * math.Pow(float64(max(most, least)+1)/float64(least), g.Float64()))
}

func oneOf[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

// keyKind is a kind of join key. Each part turns the number k of a row into the value of one column.
type keyKind struct {
	name  string
	parts []string
}

var keyKinds = []keyKind{
	{"dense", []string{"(k + 1)::INTEGER"}},
	{"sparse", []string{"bits(k, 1)"}},
	{"named", []string{"concat(word(k, 2), '-', code(k, 6), k)"}},
	{"compound", []string{"(k // 50 * 7)::INTEGER", "(k % 50)::SMALLINT"}},
}

func (g *generator) addDimension(kind keyKind) {
	d := table{name: kind.name, rows: g.logUniform(100, g.facts.rows/2)}
	// Some references may have no match.
	target := g.rank(g.facts.rows, d.rows+oneOf(g, 0, 0, d.rows/4, 3*d.rows))
	nulls := g.nulls()
	for i, part := range kind.parts {
		key, reference := fmt.Sprint(kind.name, "_key", i), fmt.Sprint(kind.name, "_ref", i)
		d.key, d.references = append(d.key, key), append(d.references, reference)
		d.items = append(d.items, withRank(part, "i")+" AS "+key)
		g.facts.items = append(g.facts.items, fmt.Sprintf(nulls, withRank(part, target))+" AS "+reference)
	}
	g.addColumns(&d, kind.name+"_c", len(kinds))
	g.dimensions = append(g.dimensions, d)
}

// addColumns adds one column of each kind, and then any.
func (g *generator) addColumns(t *table, prefix string, count int) {
	for i := range count {
		k := oneOf(g, kinds...)
		if i < len(kinds) {
			k = kinds[i]
		}
		c := &column{name: fmt.Sprint(prefix, i, "_", k.name), class: k.class, distinct: g.logUniform(2, min(k.mostDistinct, t.rows))}
		value := strings.NewReplacer("SALT", g.salt(), "LENGTH", fmt.Sprint(g.logUniform(4, 32))).Replace(k.value)
		t.columns = append(t.columns, c)
		t.items = append(t.items, fmt.Sprintf(g.nulls(), withRank(value, g.rank(t.rows, c.distinct)))+" AS "+c.name)
	}
}

func (g *generator) salt() string { return fmt.Sprint(1000 + g.IntN(1e6)) }

// rank returns an expression that gives row i a number below distinct: evenly, skewed, mostly the same, in runs, or rising.
func (g *generator) rank(rows, distinct int) string {
	even, skewed := fmt.Sprintf("below(i, %s, %d)", g.salt(), distinct), fmt.Sprintf("zipf(i, %s, %d)", g.salt(), distinct)
	return oneOf(g, even, even, even, skewed, skewed, skewed,
		fmt.Sprintf("(%s * (below(i, %s, 10) = 0)::INTEGER)", even, g.salt()),
		fmt.Sprintf("below(i // %d, %s, %d)", g.logUniform(2, 100), g.salt(), distinct),
		fmt.Sprintf("(i * %d // %d)", distinct, rows))
}

// nulls returns a format that makes a share of its argument's values NULL.
func (g *generator) nulls() string {
	percent := oneOf(g, 0, 0, 0, 0, 1, 10, 60)
	if percent == 0 {
		return "%s"
	}
	return fmt.Sprintf("CASE WHEN below(i, %s, 100) >= %d THEN %%s END", g.salt(), percent)
}
