//go:build gms_pure_go

package sqlfront

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	gms "github.com/dolthub/go-mysql-server"
	"github.com/dolthub/go-mysql-server/enginetest"
	fixtures "github.com/dolthub/go-mysql-server/enginetest/scriptgen/setup"
	"github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// harness gives go-mysql-server's suites an engine on a new store in memory for each case.
type harness struct {
	data    []fixtures.SetupScript
	front   *Front
	session *Session
	// pushdown is the setting that each new session starts with.
	pushdown int8
	// sessions has all that must be ended.
	sessions []*Session
}

var _ enginetest.TransactionHarness = (*harness)(nil)

func openStore(t *testing.T) *kivi.DB {
	db, err := engine.Open("", engine.Options{InMemory: true})
	check.OK(t, err)
	t.Cleanup(func() { check.OK(t, db.Close()) })
	return db
}

func (h *harness) Setup(data ...[]fixtures.SetupScript) { h.data = slices.Concat(data...) }

func (h *harness) NewSession() *sql.Context {
	h.session = h.front.NewSession(enginetest.NewBaseSession(), func() auth.Right { return auth.Admin })
	h.session.SetCurrentDatabase("mydb")
	h.sessions = append(h.sessions, h.session)
	ctx := h.NewContext()
	if err := ctx.SetSessionVariable(ctx, pushdownVariable, h.pushdown); err != nil {
		panic(err)
	}
	return ctx
}

func (h *harness) NewContext() *sql.Context {
	return sql.NewContext(context.Background(), sql.WithSession(h.session))
}

func (h *harness) NewEngine(t *testing.T) (enginetest.QueryEngine, error) {
	db := openStore(t)
	h.front = &Front{db: db, backend: (*backend.Handle)(db).DB()}
	h.front.serve(databases{provider{h.front}})
	t.Cleanup(func() {
		for _, s := range h.sessions {
			s.SessionEnd()
		}
	})
	e, ctx := statements{h.front.Engine}, h.NewSession()
	for _, query := range slices.Concat(h.data...) {
		// The common tables have a foreign key to columns that are not unique, and a vector, which no case here needs.
		if _, _, _, err := e.Query(ctx, query); err != nil && !strings.Contains(query, "FOREIGN KEY") && !strings.Contains(query, "comp_vector") {
			return nil, fmt.Errorf("%s: %w", query, err)
		}
	}
	h.NewSession()
	return e, nil
}

// databases keeps the engine's own SUM, whose floats the suites expect.
type databases struct{ provider }

func (databases) Function(_ *sql.Context, _, name string) (sql.Function, bool) {
	return guardedFunction(name)
}

// AllDatabases leaves out kivi, which the suites don't know of.
func (p databases) AllDatabases(ctx *sql.Context) []sql.Database {
	return slices.DeleteFunc(p.provider.AllDatabases(ctx), func(d sql.Database) bool { return d.Name() == DatabaseName })
}

// statements runs each query to its end as a statement of its session, as the server does.
type statements struct{ *gms.Engine }

func (e statements) Query(ctx *sql.Context, query string) (sql.Schema, sql.RowIter, *sql.QueryFlags, error) {
	return e.QueryWithBindings(ctx, query, nil, nil, nil)
}

func (e statements) QueryWithBindings(ctx *sql.Context, query string, parsed ast.Statement, bindings map[string]ast.Expr, given *sql.QueryFlags) (
	columns sql.Schema, _ sql.RowIter, flags *sql.QueryFlags, _ error,
) {
	var all []sql.Row
	err := sessionOf(ctx).Statement(ctx, func() (_ bool, err error) {
		var result sql.RowIter
		if columns, result, flags, err = e.Engine.QueryWithBindings(ctx, query, parsed, bindings, given); err == nil {
			all, err = sql.RowIterToRows(ctx, result)
		}
		return false, err
	})
	return columns, sql.RowsToRowIter(all...), flags, err
}

func (e statements) AnalyzeQuery(ctx *sql.Context, query string) (n sql.Node, _ error) {
	err := sessionOf(ctx).Prepare(ctx, func() (err error) {
		n, err = e.Engine.AnalyzeQuery(ctx, query)
		return err
	})
	return n, err
}
