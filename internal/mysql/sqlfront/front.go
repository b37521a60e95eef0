//go:build gms_pure_go

// Package sqlfront has the sessions of kivi-sql. It runs most queries and writes directly, as plans of package sqlplan. For the other
// statements it makes a KiVi database the storage of go-mysql-server, which this package calls "the engine", and pushes down what means the
// same in both. A Front keeps nothing but caches, so several can share a cluster. Start at Front, Session.Statement and Session.Run.
package sqlfront

import (
	"context"
	"errors"
	"strings"
	"sync"

	gms "github.com/dolthub/go-mysql-server"
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/mysql/sqlsplit"
)

// The session variables of KiVi's own.
const (
	pushdownVariable = "kivi_pushdown"
	lockingVariable  = "kivi_locking"
)

// Front is an engine on a database. It is safe for many goroutines.
type Front struct {
	Engine *gms.Engine

	db      *kivi.DB
	backend backend.DB
	rowIDs  backend.RowIDs
	// definitions maps a table's id to its newest *cachedDefinition.
	definitions sync.Map
	// counters maps a sqltable.Counter to its *counter.
	counters sync.Map
	memory   memoryGuard
	// local runs the queries of no table, and what the nodes of a cluster can't.
	local *sqlsplit.Runner
}

var declareVariables = sync.OnceFunc(func() {
	switched := func(name string, on int8) sql.SystemVariable {
		return &sql.MysqlSystemVariable{Name: name, Scope: sql.GetMysqlScope(sql.SystemVariableScope_Both), Dynamic: true, Type: types.NewSystemBoolType(name), Default: on}
	}
	sql.SystemVariables.AddSystemVariables([]sql.SystemVariable{switched(pushdownVariable, 1), switched(lockingVariable, 0), rowTimeout()})
})

// New returns the front of a database.
func New(db *kivi.DB) *Front {
	f := &Front{db: db, backend: (*backend.Handle)(db).DB()}
	f.local = sqlsplit.NewRunner(f.memory.queryBudget)
	f.serve(provider{f})
	engine := f.Engine.Analyzer.ExecBuilder
	engine.PriorityBuilder = describer{builder{engine}}
	return f
}

func (f *Front) serve(databases sql.DatabaseProvider) {
	declareVariables()
	overrides := sql.EngineOverrides{Builder: sql.BuilderOverrides{Parser: parser{sql.NewMysqlParser()}}, SchemaFormatter: formatter{sql.DefaultMySQLSchemaFormatter}}
	a := analyzer.NewBuilder(databases).AddOverrides(overrides).Build()
	guardRules(a)
	a.ExecBuilder.PriorityBuilder = builder{a.ExecBuilder}
	// Sessions check their own rights. The engine's handler would look for its table of users at each statement.
	a.Catalog.AuthHandler = sql.NoopAuthorizationHandlerFactory{}.CreateHandler(a.Catalog)
	f.Engine = gms.New(a, nil)
}

// Close is called after every session has ended. It leaves the database open.
func (f *Front) Close(ctx context.Context) error {
	return errors.Join(f.Engine.Close(), f.local.Close(), f.returnCounters(ctx))
}

func (provider) Function(_ *sql.Context, _, name string) (sql.Function, bool) {
	switch strings.ToLower(name) {
	case "sum":
		return sql.Function1{Name: "sum", Fn: newSum}, true
	case "avg":
		return sql.Function1{Name: "avg", Fn: newMean}, true
	case "load_file":
		return sql.FunctionN{Name: "load_file", Fn: func(*sql.Context, ...sql.Expression) (sql.Expression, error) { return nil, errFiles }}, true
	default:
		return guardedFunction(name)
	}
}
