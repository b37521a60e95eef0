//go:build gms_pure_go

package sqlserve

import (
	"cmp"
	gosql "database/sql"
	"errors"
	"strings"
	"testing"

	driver "github.com/go-sql-driver/mysql"

	"github.com/kivi-engine/kivi"
	kiviclient "github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/mysql/sqlfront"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/server"
)

// testServer is a server under test, with one connection to it.
type testServer struct {
	*testing.T
	db     *kivi.DB
	server *Server
	pool   *gosql.DB
	*conn
}

type conn struct {
	t   *testing.T
	own *gosql.Conn
}

func openStore(t *testing.T) *kivi.DB {
	db, err := engine.Open(t.TempDir(), engine.Options{})
	check.OK(t, err)
	t.Cleanup(func() { check.OK(t, db.Close()) })
	return db
}

func embedded(t *testing.T) *testServer { return serve(t, openStore(t)) }

func serve(t *testing.T, db *kivi.DB) *testServer { return serveWith(t, db, Options{}) }

func serveWith(t *testing.T, db *kivi.DB, options Options) *testServer {
	options.Listen = "127.0.0.1:0"
	server, err := Start(t.Context(), db, options)
	check.OK(t, err)
	s := &testServer{T: t, db: db, server: server}
	t.Cleanup(s.stop)
	config := driver.NewConfig()
	config.User, config.Addr, config.DBName, config.Logger = rootUser, server.Addr(), sqlfront.DatabaseName, &driver.NopLogger{}
	config.MultiStatements = true
	connector, err := driver.NewConnector(config)
	check.OK(t, err)
	s.pool = gosql.OpenDB(connector)
	s.conn = s.connect()
	return s
}

func (s *testServer) stop() {
	if s.server != nil {
		check.OK(s, errors.Join(s.pool.Close(), s.server.Close()))
		s.server = nil
	}
}

func (s *testServer) connect() *conn {
	own, err := s.pool.Conn(s.Context())
	check.OK(s, err)
	s.Cleanup(func() { _ = own.Close() })
	return &conn{s.T, own}
}

// cluster returns a client of each of two nodes.
func cluster(t *testing.T) (clients []*kivi.DB) {
	join := ""
	for range 2 {
		node, err := server.Start(t.Context(), server.Options{Dir: t.TempDir(), Listen: "127.0.0.1:0", Join: join})
		check.OK(t, err)
		t.Cleanup(func() { check.OK(t, node.Close()) })
		join = node.Addr()
		db, err := kiviclient.Dial(t.Context(), join, kiviclient.Options{})
		check.OK(t, err)
		t.Cleanup(func() { check.OK(t, db.Close()) })
		clients = append(clients, db)
	}
	return clients
}

// everywhere runs a test on a directory and on a cluster.
func everywhere(t *testing.T, test func(*testServer)) {
	t.Run("embedded", func(t *testing.T) { test(embedded(t)) })
	t.Run("cluster", func(t *testing.T) { test(serve(t, cluster(t)[1])) })
}

func (c *conn) try(statement string, args ...any) error {
	_, err := c.own.ExecContext(c.t.Context(), statement, args...)
	return err
}

func (c *conn) do(statements ...string) {
	c.t.Helper()
	for _, statement := range statements {
		if err := c.try(statement); err != nil {
			c.t.Fatalf("%s: %v", statement, err)
		}
	}
}

// indirect sets a variable under which go-mysql-server plans every statement.
func (c *conn) indirect() { c.do("SET character_set_results = 'binary'") }

func codeOf(err error) int {
	if e, ok := errors.AsType[*driver.MySQLError](err); ok {
		return int(e.Number)
	}
	return 0
}

// fails expects an error with a number, unless that is zero, and some words.
func (c *conn) fails(statement string, code int, words string) {
	c.t.Helper()
	if err := c.try(statement); err == nil || code != 0 && codeOf(err) != code || !strings.Contains(err.Error(), words) {
		c.t.Fatalf("%s: got %v, want error %d with %q", statement, err, code, words)
	}
}

// read returns each row as its values with spaces between them.
func (c *conn) read(query string) (lines []string, _ error) {
	rows, err := c.own.QueryContext(c.t.Context(), query)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	columns, err := rows.Columns()
	for err == nil && rows.Next() {
		values, texts := make([]any, len(columns)), make([]string, len(columns))
		for i := range values {
			values[i] = new(gosql.NullString)
		}
		err = rows.Scan(values...)
		for i, v := range values {
			if texts[i] = "NULL"; v.(*gosql.NullString).Valid {
				texts[i] = v.(*gosql.NullString).String
			}
		}
		lines = append(lines, strings.Join(texts, " "))
	}
	return lines, cmp.Or(err, rows.Err())
}

func (c *conn) text(query string) string {
	c.t.Helper()
	lines, err := c.read(query)
	if err != nil {
		c.t.Fatalf("%s: %v", query, err)
	}
	return strings.Join(lines, "; ")
}

func (c *conn) expect(query, want string) {
	c.t.Helper()
	if got := c.text(query); got != want {
		c.t.Fatalf("%s:\n got %s\nwant %s", query, got, want)
	}
}

func (c *conn) expectPart(query string, parts ...string) {
	c.t.Helper()
	for _, part := range parts {
		if got := c.text(query); !strings.Contains(got, part) {
			c.t.Fatalf("%s: %q is not in %s", query, part, got)
		}
	}
}
