//go:build gms_pure_go

package sqlfront

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

const (
	codeTooFewFields  = 1261
	codeTooManyFields = 1262
)

// loader has the rows of a LOAD DATA LOCAL. The engine's own takes no notice of quotes around a line's end, or of the character set.
type loader struct {
	delimited
	file  io.Closer
	table *cachedDefinition
	// targets has the column or the @variable of each field.
	targets []string
	// assignments has the expression of each column that SET names, and defaults that of each column which has one.
	assignments, defaults []sql.Expression
	latin1                bool
	// skipped counts the lines of IGNORE n LINES so far, and rows the others.
	skipped int64
	rows    int
}

func (s *Session) load(ctx *sql.Context, n *plan.LoadData) (sql.RowIter, error) {
	tree, ok := s.statement.tree.(*ast.Load)
	if !ok || n.LinesTerminatedBy == "" || tree.Fields != nil && tree.Fields.TerminatedBy != nil && len(tree.Fields.TerminatedBy.Val) == 0 {
		return nil, unsupported("LOAD DATA with an empty terminator")
	}
	d, err := s.database(ctx, tree.Table.DbQualifier.String())
	if err != nil {
		return nil, err
	}
	l := &loader{delimited: delimited{format: n}}
	if l.table, err = d.find(ctx, tree.Table.Name.String()); l.table == nil {
		return nil, cmp.Or(err, unsupported("loading into a view"))
	}
	set := strings.ToLower(cmp.Or(n.Charset, d.GetCollation(ctx).CharacterSet().Name()))
	if l.latin1 = set == "latin1"; !slices.Contains(clientCharacterSets, set) {
		return nil, unsupported("loading a file in " + set + "; use utf8mb4")
	}
	if err := l.bind(ctx, tree); err != nil {
		return nil, err
	}
	if _, on, _ := sql.SystemVariables.GetGlobal("local_infile"); on != int8(1) {
		return nil, mysql.NewSQLError(mysql.ERNotAllowedCommand, mysql.SSClientError, "Loading local data is disabled; set local_infile")
	}
	file, err := ctx.LoadInfile(n.File)
	if err != nil {
		return nil, err
	}
	l.file, l.in = file, bufio.NewReader(file)
	return l, nil
}

func (l *loader) bind(ctx *sql.Context, tree *ast.Load) (err error) {
	for _, c := range tree.Columns {
		l.targets = append(l.targets, c.String())
	}
	columns := l.format.DestSch
	l.assignments, l.defaults = make([]sql.Expression, len(columns)), make([]sql.Expression, len(columns))
	for i, c := range columns {
		if len(tree.Columns) == 0 {
			l.targets = append(l.targets, c.Name)
		}
		if c.Default != nil && err == nil {
			l.defaults[i], err = byName(ctx, c.Default, columns)
		}
		if i < len(l.format.SetExprs) && l.format.SetExprs[i] != nil && err == nil {
			l.assignments[i], err = byName(ctx, l.format.SetExprs[i], columns)
		}
	}
	return err
}

func (l *loader) Close(*sql.Context) error { return l.file.Close() }

func (l *loader) Next(ctx *sql.Context) (sql.Row, error) {
	fields, err := l.line(ctx)
	for ; l.skipped < l.format.IgnoreNum && err == nil; l.skipped++ {
		fields, err = l.line(ctx)
	}
	if err != nil {
		return nil, err
	}
	if l.rows++; len(fields) < len(l.targets) {
		ctx.Warn(codeTooFewFields, "Row %d doesn't contain data for all columns", l.rows)
	} else if len(fields) > len(l.targets) {
		ctx.Warn(codeTooManyFields, "Row %d was truncated; it contained more data than there were input columns", l.rows)
	}
	r, err := l.row(ctx, fields)
	if err != nil || len(l.format.ColNames) == 0 {
		return r, err
	}
	// The engine wants the named columns first, in their order.
	named := make(sql.Row, len(r))
	for i, name := range l.format.ColNames {
		named[i] = r[l.table.Find(name)]
	}
	return named, nil
}

// row returns all the columns of the table.
func (l *loader) row(ctx *sql.Context, fields [][]byte) (r sql.Row, err error) {
	r = make(sql.Row, len(l.defaults))
	given := make([]bool, len(r))
	for i, name := range l.targets {
		var field []byte
		if i < len(fields) {
			field = fields[i]
		}
		switch at := l.table.Find(name); {
		case at < 0:
			err = ctx.SetUserVariable(ctx, strings.TrimPrefix(name, "@"), l.text(field), types.LongText)
		case i < len(fields):
			given[at] = true
			r[at], err = l.value(ctx, field, l.table.Columns[at])
		case l.defaults[at] != nil:
			// A line that is too short leaves its type's zero in place of a default other than NULL.
			if r[at], err = l.defaults[at].Eval(ctx, r); r[at] != nil && l.format.DestSch[at].Default.IsLiteral() {
				given[at], r[at] = true, l.table.Columns[at].Type.Zero()
			}
		}
		if err != nil {
			return nil, err
		}
	}
	for i, e := range l.defaults {
		if e != nil && !given[i] && err == nil {
			r[i], err = e.Eval(ctx, r)
		}
	}
	for i, e := range l.assignments {
		if e != nil && err == nil {
			r[i], err = e.Eval(ctx, r)
		}
	}
	return r, err
}

// text returns a field as a string or nil.
func (l *loader) text(field []byte) any {
	if field == nil {
		return nil
	} else if l.latin1 {
		return string(fromLatin1(field))
	}
	return string(field)
}

func (l *loader) value(ctx *sql.Context, field []byte, c *sqltable.Column) (any, error) {
	text, ok := l.text(field).(string)
	switch {
	case !ok || c.Generated != nil:
		return nil, nil //nolint:nilnil // That is NULL.
	case c.Value.Binary():
		text = string(field)
	case text == "" && (c.Value.Kind.Numeric() || c.Value.Kind.Temporal()):
		ctx.Warn(mysql.ERTruncatedWrongValueForField, "Incorrect value: '' for column '%s' at row %d", c.Name, l.rows)
		return c.Type.Zero(), nil
	}
	x, err := converted(ctx, value.Value{Type: value.Type{Kind: value.String}, Data: []byte(text)}, sqlvalue.Type{Kind: sqlvalue.Text}, c, l.rows)
	if errors.Is(err, errors.ErrUnsupported) || err != nil && sessionOf(ctx).statement.ignores {
		return text, nil
	}
	return x, err
}
