//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// settings has what a direct statement depends on, of the variables of its session.
type settings struct {
	sqlplan.Settings
	options  ast.ParserOptions
	database string
	// indirect says that only go-mysql-server follows them. locks is kivi_locking, and keepsZero NO_AUTO_VALUE_ON_ZERO.
	indirect, locks, keepsZero bool
	refusesZeroDate            bool
}

func (s *Session) currentSettings(ctx *sql.Context) settings {
	if s.settings == nil {
		mode := sql.LoadSqlMode(ctx)
		s.settings = &settings{
			Settings: sqlplan.Settings{
				Collation: s.GetCollation(), FullGroupBy: mode.OnlyFullGroupBy(), Strict: mode.Strict(),
				StrictDivision: mode.Strict() && mode.ModeEnabled("ERROR_FOR_DIVISION_BY_ZERO"),
				MostRows:       s.number("sql_select_limit"), ConcatBytes: s.number("group_concat_max_len"),
			},
			options: mode.ParserOptions(), locks: s.switchedOn(lockingVariable), keepsZero: mode.ModeEnabled(sql.NoAutoValueOnZero),
			refusesZeroDate: mode.ModeEnabled("NO_ZERO_DATE"),
			indirect:        !s.switchedOn(pushdownVariable) || !isUTF8(s.GetCharacterSet()) || !isUTF8(s.GetCharacterSetResults()),
		}
		// That is the library's default, which stands for no limit.
		if s.settings.MostRows == math.MaxInt32 {
			s.settings.MostRows = plan.NoLimit
		}
	}
	s.settings.database = s.GetCurrentDatabase()
	return *s.settings
}

func isUTF8(set sql.CharacterSetID) bool {
	return set == sql.CharacterSet_utf8mb4 || set == sql.CharacterSet_utf8mb3 || set == sql.CharacterSet_Unspecified
}

// lookups is the sqlplan.Session of one statement.
type lookups struct {
	ctx *sql.Context
	// tables has those that it has found.
	tables []foundTable
}

type foundTable struct {
	*table
	name string
}

func (t foundTable) replaced(ctx *sql.Context) bool {
	found, _ := t.database.find(ctx, t.name)
	return found != t.cachedDefinition
}

// database refuses one that is not KiVi's, such as information_schema.
func (l *lookups) database(name string) (*database, error) {
	name = cmp.Or(name, l.ctx.GetCurrentDatabase())
	s := sessionOf(l.ctx)
	// The current database existed when it was chosen. If it is gone, so are its tables.
	if name != "" && name == s.GetCurrentDatabase() && !strings.EqualFold(name, sql.InformationSchemaDatabaseName) {
		return s.front.databaseNamed(name), nil
	}
	if own, err := s.database(l.ctx, name); err == nil {
		return own, nil
	}
	return nil, errs.Unsupported("the database %q is not supported here", name)
}

func (l *lookups) Table(databaseName, name string) (none *sqltable.Definition, _ error) {
	d, err := l.database(databaseName)
	if err != nil {
		return nil, err
	}
	found, err := d.find(l.ctx, name)
	if found == nil {
		return none, err
	}
	l.tables = append(l.tables, foundTable{newTable(d, found), name})
	return found.Definition, nil
}

func (l *lookups) View(databaseName, name string) (none *ast.ViewSpec, _ error) {
	d, err := l.database(databaseName)
	if err != nil {
		return nil, err
	}
	view, exists, err := d.GetViewDefinition(l.ctx, name)
	if !exists {
		return none, err
	}
	options := sql.NewSqlModeFromString(view.SqlMode).ParserOptions()
	if _, err := measure(view.CreateViewStatement, options.AnsiQuotes, false); err != nil {
		return nil, err
	}
	parsed, _ := ast.ParseWithOptions(l.ctx, view.CreateViewStatement, options)
	// Its names are those of its own database.
	if create, ok := parsed.(*ast.DDL); ok && strings.EqualFold(d.name, l.ctx.GetCurrentDatabase()) {
		return create.ViewSpec, nil
	}
	return none, nil
}

func (l *lookups) Variable(name string, scope ast.SetScope) (sqlplan.Argument, error) {
	var x any
	var err error
	switch scope {
	case ast.SetScope_User:
		_, x, err = l.ctx.GetUserVariable(l.ctx, strings.Trim(name, "'\"`"))
		return argumentOf(l.ctx, x, sqlvalue.Implicit, err)
	case ast.SetScope_Session:
		x, err = l.ctx.GetSessionVariable(l.ctx, name)
	default:
		err = errors.ErrUnsupported
	}
	return argumentOf(l.ctx, x, sqlvalue.System, err)
}

// facts has the functions that tell of the session, and are computed once for a statement.
var facts = []string{"now", "utc_timestamp", "pi", "last_insert_id", "found_rows", "row_count", "connection_id", "database", "schema", "version"}

func (l *lookups) Fact(name string) (sqlplan.Argument, error) {
	f, ok := sessionOf(l.ctx).front.Engine.Analyzer.Catalog.Function(l.ctx, "", name)
	if !ok || !slices.Contains(facts, name) {
		return sqlplan.Argument{}, errs.Unsupported("the function %.80s is not supported here", name)
	}
	var args []sql.Expression
	if name == "now" || name == "utc_timestamp" {
		args = append(args, expression.NewLiteral(int8(sqlvalue.MostTimeScale), types.Int8))
	}
	var x any
	call, err := f.NewInstance(l.ctx, args)
	if err == nil {
		x, err = call.Eval(l.ctx, nil)
	}
	return argumentOf(l.ctx, x, sqlvalue.System, err)
}
