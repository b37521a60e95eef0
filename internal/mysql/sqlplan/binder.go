//go:build gms_pure_go

// Package sqlplan turns the syntax tree of a MySQL statement into KiVi's logical plan. All the rules of that dialect end here: its names, its
// conversions, its collations and its functions. What it can't give MySQL's answer for is an error of the class [errors.ErrUnsupported].
//
// Start with [Bind], and then select.go, which takes a SELECT clause by clause.
package sqlplan

import (
	"context"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// Session is what a query can know of its connection.
type Session interface {
	// Table returns nil if there is no such table. An empty name of a database stands for the current one.
	Table(database, name string) (*sqltable.Definition, error)
	// View returns nil if there is no such view.
	View(database, name string) (*ast.ViewSpec, error)
	// Variable returns a system variable, or for [ast.SetScope_User] one of the user's.
	Variable(name string, scope ast.SetScope) (Argument, error)
	// Fact returns the value of a function such as last_insert_id, or of now and utc_timestamp to the microsecond.
	Fact(name string) (Argument, error)
}

// Argument is a value with its type.
type Argument struct {
	Value value.Value
	Type  sqlvalue.Type
}

// Input is what a query is bound to.
type Input struct {
	Session
	// Database is the current one.
	Database string
	// Args has an argument for each parameter.
	Args []Argument
	// FixesArgs makes a plan that serves only these arguments, in which every function of them has been computed.
	FixesArgs bool
	Settings
}

// Settings has the variables of a session that a plan depends on.
type Settings struct {
	// Collation is that of the connection, and so of literals.
	Collation sql.CollationID
	// FullGroupBy is ONLY_FULL_GROUP_BY. With Strict, a statement that writes fails where a conversion would lose something, and with
	// StrictDivision also where it divides by zero.
	FullGroupBy, Strict, StrictDivision bool
	// MostRows is sql_select_limit, and ConcatBytes group_concat_max_len.
	MostRows, ConcatBytes int64
}

// Statement is a bound statement. One that writes has Targets or an Insertion, and its plan finds what is to be written.
type Statement struct {
	// Plan is nil for an INSERT of constants.
	Plan      *plan.Plan
	Columns   []Column
	Targets   []Target
	Insertion *Insertion
	// Locking is nil unless it is a SELECT that locks its rows.
	Locking *Locking
	// Joins says that a row of a target may come more than once.
	Joins bool
	// Reusable says that it serves any arguments of the same types, for as long as the tables and the Settings stay.
	Reusable bool
}

// Column is a column of a result.
type Column struct {
	Name    string
	Type    sqlvalue.Type
	NotNull bool
	// Origin is nil unless the column is one of a table, which is then named by its Alias.
	Origin       *sqltable.Column
	Table, Alias string
}

// binder holds what all the parts of a query share.
type binder struct {
	Input
	ctx     context.Context
	plan    *plan.Plan
	columns *plan.Columns
	// fleeting says that the plan has a value that may differ in the next run.
	fleeting bool
	// textBytes is the size of the expressions so far. views and nestedCommon count the views and the entries of WITH that are being bound.
	textBytes, views, nestedCommon int
	// unsettled has the queries whose quotients keep all their places, since they are stored in columns of another type.
	unsettled []ast.SelectStatement
	locking   *Locking
}

// failure is the panic by which the binder gives up. It ends in Bind.
type failure struct{ error }

func fail(err error) {
	if err != nil {
		panic(failure{err})
	}
}

// refuse fails with one of MySQL's errors.
func refuse(code int, state, format string, args ...any) {
	fail(mysql.NewSQLError(code, state, format, args...))
}

func unsupported(format string, args ...any) {
	fail(errs.Unsupported("KiVi does not support "+format, args...))
}

// never fails as unsupported does, for a statement that go-mysql-server is known to get wrong.
func never(what string) {
	refuse(mysql.ERNotSupportedYet, mysql.SSClientError, "KiVi does not support %s", what)
}

// caught must be deferred itself. It turns a panic into an error.
func caught(err *error) {
	switch cause := recover().(type) {
	case nil:
	case failure:
		*err = cause.error
	default:
		defer errs.Recover(err)
		panic(cause)
	}
}

func newBinder(ctx context.Context, in Input) *binder {
	p := &plan.Plan{Parameters: make([]plan.Parameter, len(in.Args))}
	for i, arg := range in.Args {
		// The types of expressions depend on the digits of a decimal.
		p.Parameters[i] = plan.Parameter{Value: arg.Value, Fixed: in.FixesArgs || arg.Value.Kind.IsDecimal()}
	}
	return &binder{Input: in, ctx: ctx, plan: p, columns: &p.Columns}
}

// Bind binds a SELECT, an INSERT, an UPDATE or a DELETE. It does not change the tree.
func Bind(ctx context.Context, statement ast.Statement, in Input) (q *Statement, err error) {
	defer caught(&err)
	b := newBinder(ctx, in)
	p := b.plan
	var r relation
	q = new(Statement)
	switch statement := statement.(type) {
	case ast.SelectStatement:
		b.Strict, b.StrictDivision = false, false
		b.locking = lockingOf(statement)
		q.Locking, r = b.locking, b.query(statement, environment{})
		if in.MostRows < plan.NoLimit && !hasLimit(statement) && (q.Locking == nil || !q.Locking.SkipLocked) {
			r.node = plan.New(&plan.Limit{Count: in.MostRows}, r.node)
		}
	case *ast.Insert:
		r, q.Insertion = b.insert(statement)
	case *ast.Update:
		r = b.update(statement, q)
	case *ast.Delete:
		b.StrictDivision = false
		r = b.delete(statement, q)
	default:
		unsupported("this kind of statement")
	}
	if p.Root, p.Result = r.node, r.ids(); r.node != nil {
		q.Plan = p
	}
	fixed := slices.ContainsFunc(p.Parameters, func(p plan.Parameter) bool { return p.Fixed })
	q.Reusable = !b.fleeting && !fixed
	for _, c := range r.columns[:len(r.columns)-q.Locking.keyColumns()] {
		described := Column{Name: c.name, Type: c.t, NotNull: c.notNull}
		if c.origin != nil {
			described.Origin, described.Table, described.Alias = c.origin.column, c.origin.table.Name, c.origin.table.alias
		}
		q.Columns = append(q.Columns, described)
	}
	return q, nil
}

func hasLimit(query ast.SelectStatement) bool {
	switch query := query.(type) {
	case *ast.Select:
		return query.Limit != nil
	case *ast.SetOp:
		return query.Limit != nil
	case *ast.ParenSelect:
		return hasLimit(query.Select)
	default:
		return false
	}
}

// relation is a bound query. Each of its columns is one of the node's.
type relation struct {
	node    *plan.Node
	columns []column
}

func (r relation) ids() []plan.ColumnID {
	ids := make([]plan.ColumnID, len(r.columns))
	for i, c := range r.columns {
		ids[i] = c.id()
	}
	return ids
}

// environment is what a query can see beyond its own FROM.
type environment struct {
	// outer is the nearest enclosing SELECT, or nil.
	outer *block
	with  *commonTable
}

func (b *binder) query(query ast.SelectStatement, env environment) (r relation) {
	fail(b.ctx.Err())
	switch query := query.(type) {
	case *ast.Select:
		checkPlain(either(b.locks(query), nil, query.Lock), query.Into)
		r = b.selectQuery(query, b.with(query.With, env))
	case *ast.SetOp:
		checkPlain(query.Lock, query.Into)
		env = b.with(query.With, env)
		r = b.orderAndLimit(b.setOperation(query, env), query.OrderBy, query.Limit, env)
	case *ast.ParenSelect:
		r = b.query(query.Select, env)
	default:
		unsupported("this kind of query")
	}
	return r
}

func checkPlain(lock *ast.Lock, into *ast.Into) {
	if lock != nil && lock.Type != "" || into != nil {
		unsupported("FOR UPDATE or INTO here")
	}
}
