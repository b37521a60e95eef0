package txn

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// runLocking runs a statement that has FOR UPDATE. Each query with a lock runs first, and its rows take its place:
//
//	DELETE FROM t WHERE id IN (SELECT id FROM t LIMIT 2 FOR UPDATE)   becomes   DELETE FROM t WHERE id IN (7, 8)
func (s *statement) runLocking(sql string) (Result, error) {
	parsed, err := sqlparse.ParseAnew(s.ctx, sql)
	if err != nil {
		return Result{}, err
	}
	parsed.Text = sql
	for _, q := range parsed.Locking {
		l, err := s.newLockingQuery(q, parsed.Text)
		if err != nil {
			return Result{}, err
		}
		if parsed.Explain && !parsed.Analyze {
			q.Lock = nil
			continue
		}
		columns, rows, err := l.run()
		switch {
		case q != parsed.Query:
			if err == nil {
				err = s.substitute(parsed, q, columns, rows)
			}
			if err != nil {
				return Result{}, explainCorrelation(err)
			}
		case err != nil:
			return Result{}, err
		case parsed.Explain:
			q.Lock = nil
		default:
			return Result{Columns: columns, Rows: rows.detach()}, nil
		}
	}
	if parsed.Write != nil {
		return s.write(parsed)
	}
	columns, rows, err := s.tx.runTimedQuery(parsed, s.args)
	return Result{Columns: columns, Rows: rows}, err
}

// substitute puts some rows in the place of the subquery q. It changes the statement's Text, so that no other plan is taken for its own.
func (s *statement) substitute(parsed *sqlparse.Statement, q *sqlparse.Query, columns []schema.Column, rows *spool) error {
	given := new(sqlparse.Given)
	err := eachBatch(s.ctx, rows, func(b *vector.Batch) error {
		given.Rows = append(given.Rows, b)
		return nil
	})
	if err != nil {
		return err
	}
	if count := s.inline(q.Lock.In, columns, given.Rows); count > 0 {
		if parsed.Text != "" {
			parsed.Text = fmt.Sprint(count, " of ", columns[0].Type, " in ", parsed.Text)
		}
		return nil
	}
	for _, c := range columns {
		given.Columns = append(given.Columns, sqlparse.GivenColumn{Column: c})
	}
	all := []sqlparse.Item{{Node: &sqlparse.Node{Kind: sqlparse.Star, At: q.At}}}
	*q = sqlparse.Query{Select: &sqlparse.Select{Items: all, From: []*sqlparse.Table{{Given: given, At: q.At}}}, At: q.At}
	// The plan will have the rows in it.
	parsed.Text = ""
	return nil
}

// mostInlined bounds the values of a subquery that become parameters.
const mostInlined = 32

// inline turns (query) or x IN (query) into an expression of new parameters, which needs no join and whose plan can be cached. It returns
// their number, or zero if it has changed nothing.
func (s *statement) inline(n *sqlparse.Node, columns []schema.Column, rows []*vector.Batch) int {
	if n == nil || len(columns) != 1 || columns[0].Type.Kind == value.WideDecimal || len(rows) != 1 || rows[0].Len > mostInlined {
		return 0
	}
	scalar := n.Kind == sqlparse.Subquery && rows[0].Len == 1
	if !scalar && (n.Kind != sqlparse.Any || n.Text != "=" || n.Args[0].Kind == sqlparse.Row) {
		return 0
	}
	list := slices.Clip(n.Args)
	for at := range rows[0].Len {
		list = append(list, castNode(&sqlparse.Node{Kind: sqlparse.Parameter, Index: len(s.args), At: n.At}, columns[0].Type))
		s.args = append(slices.Clip(s.args), rows[0].Columns[0].Value(at))
	}
	if *n = (sqlparse.Node{Kind: sqlparse.Operator, Text: "IN", Args: list, At: n.At}); scalar {
		*n = *list[0]
	}
	return rows[0].Len
}

// rowCount returns the value of a LIMIT or an OFFSET, or absent if that is nil or NULL.
func (s *statement) rowCount(n *sqlparse.Node, absent int) (int, error) {
	if n == nil {
		return absent, nil
	}
	var v value.Value
	var known bool
	switch n.Kind {
	case sqlparse.Number:
		v, known = s.constant(n, value.Type{Kind: value.Int64})
	case sqlparse.Parameter:
		v, known = s.args[n.Index], true
	default:
	}
	if !known {
		result := s.newSpool()
		_, err := s.collect(&sqlparse.Query{Select: &sqlparse.Select{Items: []sqlparse.Item{{Node: n}}}, At: n.At}, result)
		if err == nil {
			err = vector.EachRow(s.ctx, result, func(b *vector.Batch, at int) (bool, error) { v = b.Columns[0].Value(at); return false, nil })
		}
		if err != nil {
			return 0, err
		}
	}
	switch {
	case v.IsNull():
		return absent, nil
	case v.Kind != value.Int64 || v.Int < 0:
		return 0, n.At.Errorf("LIMIT and OFFSET take a constant integer of 0 or more")
	default:
		return int(min(v.Int, unlimited)), nil
	}
}

// explainCorrelation adds to the error for a name that a subquery with a lock may have meant to find outside itself.
func explainCorrelation(err error) error {
	if !slices.ContainsFunc([]string{"unknown column", "FROM has no table"}, func(text string) bool { return strings.Contains(err.Error(), text) }) {
		return err
	}
	return fmt.Errorf("%w; a subquery with FOR UPDATE can't read the columns of the query around it", err)
}
