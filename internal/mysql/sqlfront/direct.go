//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	"github.com/dolthub/vitess/go/sqltypes"
	querypb "github.com/dolthub/vitess/go/vt/proto/query"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
	"github.com/kivi-engine/kivi/internal/mysql/sqlsplit"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// A direct statement is bound by package sqlplan and run by KiVi, without go-mysql-server's planner. What those don't support is left
// to that planner, as long as nothing has been written or sent.

// ErrIndirect says that a statement has had no effect, and is go-mysql-server's to run.
var ErrIndirect = errors.New("the statement can't be run directly")

// Request is a statement of a client.
type Request struct {
	Text string
	// Several says that other statements may follow the first.
	Several bool
	// Prepared says that the client will run it again. Args then has its arguments, by the protocol library's names.
	Prepared bool
	Args     map[string]*querypb.BindVariable
	// Types has the querypb.Type that the client has given each.
	Types []int32
}

// direct is a parsed statement, with its last plan.
type direct struct {
	tree ast.Statement
	mode sqlparse.PlanMode
	// rest has the statements after it.
	rest string

	*sqlplan.Statement
	// text is the plan as KiVi takes it. It is for these settings, tables and types of arguments.
	text string
	// split is nil unless the plan has parts that only the front can run.
	split     *sqlsplit.Plan
	fixesArgs bool
	settings  settings
	tables    []foundTable
	types     []argumentType
	fields    []*querypb.Field
}

var directKeywords = []string{"select", "with", "(", "insert", "replace", "update", "delete", "explain"}

// MayRun reports whether a statement starts as those do that Run takes.
func MayRun(text string) bool {
	_, first := (&lexer{text: text}).next()
	return slices.ContainsFunc(directKeywords, func(keyword string) bool { return strings.EqualFold(first, keyword) })
}

// Run runs a direct statement within [Session.Statement], and returns those that follow it. Or else it gives [ErrIndirect].
func (s *Session) Run(ctx *sql.Context, r Request, send mysql.ResultSpoolFn) (rest string, _ error) {
	d, err := s.parseDirect(ctx, r)
	if err != nil {
		return "", err
	}
	args, err := s.argumentsOf(r.Args, r.Types)
	if err == nil {
		err = s.bindDirect(ctx, d, args)
	}
	sent := false
	if err == nil {
		err = s.runDirect(ctx, d, args, func(result *sqltypes.Result) error {
			sent = true
			return send(result, d.rest != "")
		})
	}
	if err = engineError(err); errors.Is(err, errors.ErrUnsupported) && !sent && s.takeBack() {
		s.statement.indirect = err
		return "", ErrIndirect
	}
	return d.rest, coded(err)
}

// takeBack undoes the statement's writes so far, and reports whether it could.
func (s *Session) takeBack() bool {
	// A query may yet turn out to lock rows, which one that was begun to read can't.
	if (s.tx.mark() > s.statement.mark || s.statement.onlyReads) && s.autocommits() {
		s.rollback()
	}
	s.undoTo(s.statement.mark)
	s.statement.ids.first, s.statement.ids.last = 0, 0
	return s.statement.abort == nil
}

// Describe returns the columns of a direct statement within [Session.Prepare], or else gives [ErrIndirect].
func (s *Session) Describe(ctx *sql.Context, text string, parameters int) ([]*querypb.Field, error) {
	d, err := s.parseDirect(ctx, Request{Text: text})
	if err != nil {
		return nil, err
	}
	// An argument of its type may change everything, errors too.
	if s.bindDirect(ctx, d, slices.Repeat([]sqlplan.Argument{anyInteger}, parameters)) != nil {
		return nil, cmp.Or(s.statement.abort, ErrIndirect)
	}
	return d.fields, nil
}

// UnprepareQuery implements sql.Session.
func (s *Session) UnprepareQuery(text string) {
	s.BaseSession.UnprepareQuery(text)
	delete(s.prepared, text)
}

func (s *Session) parseDirect(ctx *sql.Context, r Request) (*direct, error) {
	current := s.currentSettings(ctx)
	if current.indirect {
		return nil, ErrIndirect
	}
	text := sql.RemoveSpaceAndDelimiter(r.Text, ';')
	if d := s.prepared[text]; r.Prepared && d != nil && d.settings.options == current.options {
		return d, nil
	}
	size, err := s.measure(text, current.options, r.Several)
	if err != nil {
		return nil, err
	}
	d := &direct{mode: sqlparse.RunPlan, rest: sql.RemoveSpaceAndDelimiter(text[size.end:], ';'), settings: settings{options: current.options}}
	if d.tree, err = ast.ParseWithOptions(ctx, withoutMariaDB(text[:size.end]), current.options); err != nil {
		return nil, ErrIndirect
	}
	if size.mayExpand {
		if err := checkExpansion(d.tree); err != nil {
			return nil, err
		}
	}
	if explain, ok := d.tree.(*ast.Explain); ok {
		if d.tree, d.mode = explain.Statement, sqlparse.ExplainPlan; explain.Analyze {
			d.mode = sqlparse.AnalyzePlan
		}
		if _, queries := d.tree.(ast.SelectStatement); !queries {
			return nil, ErrIndirect
		}
	}
	if r.Prepared {
		s.prepared[text] = d
	}
	return d, nil
}

func (s *Session) runDirect(ctx *sql.Context, d *direct, args []sqlplan.Argument, send func(*sqltypes.Result) error) (err error) {
	s.ClearWarnings()
	var last *sqltypes.Result
	switch rows := (&directRows{ctx: ctx, direct: d, args: args}); {
	case d.Insertion != nil:
		last, err = s.insertDirect(ctx, rows)
	case d.Targets != nil:
		last, err = s.changeDirect(ctx, rows)
	case s.statement.forUpdate:
		last, err = s.sendLocked(rows, send)
	default:
		last, err = s.sendRows(rows, send)
	}
	if err == nil && s.autocommits() {
		err = s.CommitTransaction(ctx, nil)
	}
	if err != nil {
		return err
	}
	if d.fields == nil {
		s.GetLastQueryInfo().RowCount.Store(int64(last.RowsAffected))
	}
	return send(last)
}
