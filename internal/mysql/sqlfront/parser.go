//go:build gms_pure_go

package sqlfront

import (
	"context"
	"errors"

	"github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
)

// parser shows each statement to its session, which needs to know some things that the planner drops.
type parser struct{ sql.Parser }

func (p parser) Parse(ctx *sql.Context, query string, multi bool) (ast.Statement, string, string, error) {
	return p.ParseWithOptions(ctx, query, ';', multi, sql.LoadSqlMode(ctx).ParserOptions())
}

func (p parser) ParseWithOptions(ctx context.Context, query string, delimiter rune, multi bool, options ast.ParserOptions) (parsed ast.Statement, text, rest string, err error) {
	s := sessionIn(ctx)
	size, err := s.measure(query, options, multi)
	if err != nil {
		return nil, "", "", err
	}
	// The parser is given only what has been measured.
	later := query[size.end:]
	if parsed, text, rest, err = p.Parser.ParseWithOptions(ctx, withoutMariaDB(query[:size.end]), delimiter, multi, options); err == nil {
		parsed, err = s.review(parsed, text, size)
	}
	if rest != "" {
		later = rest + string(delimiter) + later
	}
	return parsed, text, sql.RemoveSpaceAndDelimiter(later, delimiter), err
}

func (p parser) ParseOneWithOptions(ctx context.Context, query string, options ast.ParserOptions) (parsed ast.Statement, end int, err error) {
	s := sessionIn(ctx)
	size, err := s.measure(query, options, false)
	if err != nil {
		return nil, 0, err
	}
	if parsed, end, err = p.Parser.ParseOneWithOptions(ctx, withoutMariaDB(query), options); err == nil {
		parsed, err = s.review(parsed, query, size)
	}
	return parsed, end, err
}

// sessionIn returns nil if the engine parses something for itself.
func sessionIn(ctx context.Context) (s *Session) {
	if engine, ok := ctx.(*sql.Context); ok && engine != nil {
		s, _ = engine.Session.(*Session)
	}
	return s
}

// measure refuses a statement that is beyond the limits, or for which there is no memory.
func (s *Session) measure(text string, options ast.ParserOptions, onlyFirst bool) (measurement, error) {
	size, err := measure(text, options.AnsiQuotes, onlyFirst)
	if s == nil {
		return size, err
	}
	if err == nil {
		err = s.front.memory.checkMemory(size.bytes)
	}
	return size, s.refuse(err)
}

// refuse records an error for the statement, since the engine would report it as a syntax error and lose its number.
func (s *Session) refuse(err error) error {
	if err != nil {
		s.statement.refusal = err
	}
	return err
}

// review checks and inspects a parsed statement. With an error it returns no statement, since the engine would run it all the same.
func (s *Session) review(parsed ast.Statement, text string, size measurement) (ast.Statement, error) {
	if s == nil {
		return parsed, nil
	}
	if namesPartitions(parsed, text) {
		return nil, s.refuse(errPartitions)
	}
	if size.mayExpand {
		if err := checkExpansion(parsed); err != nil {
			return nil, s.refuse(err)
		}
	}
	// What a table or a view declares is stored as it was written.
	if _, declares := parsed.(*ast.DDL); size.matches && !declares {
		meterMatches(parsed)
	}
	if s.inspect(parsed, text); errors.Is(s.statement.refusal, errTooManyTables) {
		return nil, errTooManyTables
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

// inspect records what the session must know of a statement. It is called for the statement, and then for any views and defaults that it
// uses.
func (s *Session) inspect(parsed ast.Statement, text string) {
	s.inspectText(parsed, text)
	s.inspectDeclaration(parsed, text)
	s.statement.namesJSON = s.statement.namesJSON || namesJSON(text)
	first := !s.statement.inspected
	if s.statement.inspected = true; first {
		s.statement.keys.inspect(parsed)
		s.inspectOwn(parsed)
	}
	switch parsed := parsed.(type) {
	case *ast.Prepare:
		s.respellPrepared(parsed)
	case *ast.Execute:
		// The statement that it names takes its place.
		s.statement.inspected = false
	case *ast.Explain:
		// The other format is a placeholder.
		parsed.Plan = true
	case *ast.CreateUser, *ast.RenameUser, *ast.DropUser, *ast.CreateRole, *ast.DropRole,
		*ast.GrantPrivilege, *ast.GrantRole, *ast.GrantProxy, *ast.RevokePrivilege, *ast.RevokeRole, *ast.RevokeProxy:
		s.statement.refusal = errUsers
	case *ast.DDL:
		// The engine plans a view's CREATE each time that the view is read, and would commit after it unless it is marked as temporary.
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
			s.statement.queries, s.statement.onlyReads = true, !s.statement.forUpdate
		}
	}
}

func (s *Session) walk(query ast.SQLNode) {
	_ = ast.Walk(func(node ast.SQLNode) (bool, error) {
		var lock *ast.Lock
		switch node := node.(type) {
		case *ast.Select:
			if lock = node.Lock; tablesJoined(node.From...) > maxJoinTables {
				s.statement.refusal = errTooManyTables
			}
		case *ast.Where:
			if node != nil {
				s.statement.conditions = append(s.statement.conditions, node.Expr)
			}
		case *ast.JoinTableExpr:
			s.statement.conditions = append(s.statement.conditions, node.Condition.On)
		case *ast.GroupConcatExpr:
			s.statement.separatorBytes = max(s.statement.separatorBytes, len(node.Separator.SeparatorString))
		case *ast.ComparisonExpr:
			keepDigits(node)
		case *ast.SetOp:
			lock = node.Lock
		}
		if clause, locks := sqlplan.ClauseOf(lock); locks {
			// Where the queries of a statement differ, the stronger lock serves all.
			clause.Shared = clause.Shared && (!s.statement.forUpdate || s.statement.locks.Shared)
			if s.statement.forUpdate, s.statement.locks.LockClause = true, clause; clause.SkipLocked {
				s.statement.refusal = unsupported("SKIP LOCKED in this statement")
			}
		}
		return true, nil
	}, query)
}
