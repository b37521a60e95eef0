//go:build gms_pure_go

package sqlfront

import (
	"context"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// parser shows each statement to its session, which needs to know some things that the planner drops.
type parser struct{ sql.Parser }

func (p parser) Parse(ctx *sql.Context, query string, multi bool) (ast.Statement, string, string, error) {
	return p.ParseWithOptions(ctx, query, ';', multi, sql.LoadSqlMode(ctx).ParserOptions())
}

func (p parser) ParseWithOptions(ctx context.Context, query string, delimiter rune, multi bool, options ast.ParserOptions) (parsed ast.Statement, text, rest string, err error) {
	if parsed, text, rest, err = p.Parser.ParseWithOptions(ctx, withoutMariaDB(query), delimiter, multi, options); err == nil {
		parsed, err = show(ctx, parsed, text)
	}
	return parsed, text, rest, err
}

func (p parser) ParseOneWithOptions(ctx context.Context, query string, options ast.ParserOptions) (parsed ast.Statement, end int, err error) {
	if parsed, end, err = p.Parser.ParseOneWithOptions(ctx, withoutMariaDB(query), options); err == nil {
		parsed, err = show(ctx, parsed, query)
	}
	return parsed, end, err
}

// show returns no statement with an error, since the engine would run it all the same.
func show(ctx context.Context, parsed ast.Statement, text string) (ast.Statement, error) {
	if engine, ok := ctx.(*sql.Context); ok && engine != nil {
		if s, ok := engine.Session.(*Session); ok {
			if namesPartitions(parsed, text) {
				s.statement.refusal = errPartitions
				return nil, errPartitions
			}
			s.inspect(parsed, text)
		}
	}
	return parsed, nil
}

// GetPreparedQuery implements sql.Session.
func (s *Session) GetPreparedQuery(query string) (ast.Statement, bool) {
	parsed, ok := s.BaseSession.GetPreparedQuery(query)
	if ok {
		s.inspect(parsed, query)
	}
	return parsed, ok
}

// GetCachedQuery implements sql.Session.
func (s *Session) GetCachedQuery(query string) (ast.Statement, bool) {
	parsed, ok := s.BaseSession.GetCachedQuery(query)
	if ok {
		s.inspect(parsed, query)
	}
	return parsed, ok
}

// inspect takes the statement, and after it any views and defaults that it uses.
func (s *Session) inspect(parsed ast.Statement, text string) {
	s.inspectText(parsed, text)
	s.inspectDeclaration(parsed, text)
	first := !s.statement.inspected
	s.statement.inspected = true
	switch parsed := parsed.(type) {
	case *ast.Explain:
		// The other format is a placeholder.
		parsed.Plan = true
	case *ast.CreateUser, *ast.RenameUser, *ast.DropUser, *ast.CreateRole, *ast.DropRole,
		*ast.GrantPrivilege, *ast.GrantRole, *ast.GrantProxy, *ast.RevokePrivilege, *ast.RevokeRole, *ast.RevokeProxy:
		s.statement.refusal = errUsers
	case *ast.DDL:
		// The engine plans a view's CREATE each time that it is read, and would commit as after any but a temporary one.
		parsed.Temporary = parsed.Temporary || !first && parsed.ViewSpec != nil
	case *ast.Update, *ast.Delete:
		s.walk(parsed)
	case *ast.Insert:
		if source, ok := parsed.Rows.(ast.SelectStatement); ok {
			s.walk(source)
		}
	case ast.SelectStatement:
		s.walk(parsed)
		if first {
			s.statement.onlyReads = !s.statement.forUpdate
		}
	}
}

func (s *Session) walk(query ast.SQLNode) {
	_ = ast.Walk(func(node ast.SQLNode) (bool, error) {
		var lock *ast.Lock
		switch node := node.(type) {
		case *ast.Select:
			lock = node.Lock
		case *ast.ComparisonExpr:
			keepDigits(node)
		case *ast.SetOp:
			lock = node.Lock
		}
		if lock != nil && lock.Type != "" {
			s.statement.forUpdate = true
			if strings.HasSuffix(lock.Type, "skip locked") {
				s.statement.refusal = unsupported("SKIP LOCKED")
			}
		}
		return true, nil
	}, query)
}
