//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// pushed is a leaf of a plan that is a KiVi query.
type pushed struct {
	table *table
	// The clauses. Only where has parameters.
	where, group, order []string
	args                []value.Value
	// limit is zero if there is none.
	limit    int64
	distinct bool
}

func (p *pushed) Resolved() bool                 { return true }
func (p *pushed) IsReadOnly() bool               { return true }
func (p *pushed) Children() []sql.Node           { return nil }
func (p *pushed) Schema(*sql.Context) sql.Schema { return p.table.schema }

func (p *pushed) WithChildren(*sql.Context, ...sql.Node) (sql.Node, error) { return p, nil }

func (p *pushed) String() string { return p.show(p.names(nil)) }

func (p *pushed) show(outputs []string) string {
	if len(p.args) == 0 {
		return fmt.Sprintf("KiVi(%s)", p.text(outputs))
	}
	return fmt.Sprintf("KiVi(%s) with %s", p.text(outputs), key.FormatValues(p.args))
}

// names returns the names of the needed columns, followed by those of the columns at some places.
func (p *pushed) names(more []int) (names []string) {
	for _, c := range p.table.needed {
		names = append(names, sqlparse.InQuotes(c.Name))
	}
	for _, place := range more {
		names = append(names, sqlparse.InQuotes(p.table.Format.Columns[place].Name))
	}
	return names
}

func (p *pushed) text(outputs []string) string {
	var text strings.Builder
	text.WriteString("SELECT ")
	if p.distinct {
		text.WriteString("DISTINCT ")
	}
	text.WriteString(cmp.Or(strings.Join(outputs, ", "), "0") + " FROM " + sqlparse.InQuotes(p.table.Format.Name))
	clause := func(word string, terms []string, between string) {
		if len(terms) > 0 {
			text.WriteString(word + strings.Join(terms, between))
		}
	}
	clause(" WHERE ", p.where, " AND ")
	clause(" GROUP BY ", p.group, ", ")
	clause(" ORDER BY ", p.order, ", ")
	if p.limit > 0 {
		text.WriteString(" LIMIT " + strconv.FormatInt(p.limit, 10))
	}
	return text.String()
}

func (p *pushed) RowIter(ctx *sql.Context, _ sql.Row) (sql.RowIter, error) {
	made := p.table.shape(sessionOf(ctx))
	if p.distinct {
		made.hidden, made.keyPlaces = nil, nil
	}
	outputs := p.names(made.keyPlaces)
	all := make([]int, len(outputs))
	for i := range all {
		all[i] = i
	}
	made.places, made.keyPlaces = all[:len(made.columns)], all[len(made.columns):]
	return p.open(ctx, outputs, made)
}

func (p *pushed) open(ctx *sql.Context, outputs []string, made shape) (*rows, error) {
	s := sessionOf(ctx)
	tx, _, err := s.use(p.table.Definition)
	if err != nil {
		return nil, err
	}
	defer tx.watch(ctx, true)()
	_, stream, err := tx.Query(p.text(outputs), p.args)
	if err != nil {
		return nil, s.fail(err)
	}
	r := s.newRows(made, stream)
	r.long = true
	return r, nil
}
