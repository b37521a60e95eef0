package plan

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// name binds a name, and prefers a column to an alias.
func (b *binder) name(n *sqlparse.Node, s scope) (*expr.Expr, error) {
	column := b.column(n.Text)
	if column != nil && !s.grouped {
		return column, nil
	}
	if i := b.aliases.find(n.Text, s.aliases); i >= 0 {
		return b.bind(b.items[i].Node, scope{s.grouped, i})
	}
	if column != nil {
		return nil, n.At.Errorf("column %q must be in GROUP BY or inside an aggregate", n.Text)
	}
	var names []string
	for _, c := range b.plan.Table.Visible() {
		names = append(names, sqlparse.Quote(c.Name))
	}
	return nil, n.At.Errorf("unknown column %.80q; table %q has %s", n.Text, b.plan.Table.Name, abridge(names))
}

// column returns nil if the table has no such column. It searches the table once for each name.
func (b *binder) column(name string) *expr.Expr {
	e, known := b.columns[name]
	if !known {
		if position := b.plan.Table.Find(name); position >= 0 {
			c := b.plan.Table.Columns[position]
			e = expr.Column(position, c.Type, sqlparse.Quote(c.Name))
		}
		b.columns[name] = e
	}
	return e
}

func abridge(names []string) string {
	const shown = 20
	if len(names) > shown {
		names = append(names[:shown:shown], fmt.Sprintf("and %d more", len(names)-shown))
	}
	return strings.Join(names, ", ")
}

// aliasIndex has the first item with each alias, by the alias as it is written and case-folded.
type aliasIndex struct{ exact, folded map[string]int }

func indexAliases(items []sqlparse.Item) (x aliasIndex) {
	for i := len(items) - 1; i >= 0; i-- {
		if alias := items[i].Alias; alias != "" {
			if x.exact == nil {
				x = aliasIndex{map[string]int{}, map[string]int{}}
			}
			x.exact[alias], x.folded[foldCase(alias)] = i, i
		}
	}
	return x
}

// find returns the position of the item with this alias among the first visible items, or -1.
func (x aliasIndex) find(name string, visible int) int {
	if i, ok := x.exact[name]; ok && i < visible {
		return i
	}
	if i, ok := x.folded[foldCase(name)]; ok && i < visible {
		return i
	}
	return -1
}

// foldCase returns the same text for names that strings.EqualFold considers equal.
func foldCase(name string) string {
	return strings.Map(func(c rune) rune {
		least := c
		for other := unicode.SimpleFold(c); other != c; other = unicode.SimpleFold(other) {
			least = min(least, other)
		}
		return least
	}, name)
}
