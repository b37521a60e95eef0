//go:build gms_pure_go

package main

import (
	"database/sql"
	"net"
	"slices"
	"strings"
	"testing"

	_ "github.com/go-sql-driver/mysql"

	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/test/manual"
)

// The server takes a free port, and the client is given that.
func TestTheCommandsOfTheDocsRun(t *testing.T) {
	for _, b := range manual.Blocks(t, manual.Shell) {
		lines := slices.DeleteFunc(b.Commands(t), func(c manual.Command) bool { return c.Program != "kivi-sql" && c.Program != "mariadb" })
		if len(lines) == 0 {
			continue
		}
		t.Run(b.String(), func(t *testing.T) {
			t.Chdir(t.TempDir())
			var server running
			for _, c := range lines {
				if strings.Contains(c.String(), "://") || server.port == "" && c.Program == "mariadb" {
					t.Fatalf("%s would reach a server that is not the test's", c)
				}
				if c.Program == "kivi-sql" {
					server = start(t, "data", append(c.Args, "--listen", anyPort)...)
					server.connect(t)
					continue
				}
				own := []string{"--protocol=tcp", "--host=" + server.host, "--port=" + server.port, "--skip-column-names"}
				answer, err := execute(t, "SELECT database()", c.Program, slices.Concat([]string{"--no-defaults"}, c.Args, own)...)
				check.OK(t, err)
				check.Equal(t, answer, "kivi\n")
			}
		})
	}
}

// connect uses the docs' name of a data source for Go.
func (r running) connect(t *testing.T) *sql.DB {
	const usual = "@tcp(127.0.0.1:3306)"
	spans := manual.Spans(t)
	at := slices.IndexFunc(spans, func(b manual.Block) bool { return strings.Contains(b.Text, usual) })
	if at < 0 {
		t.Fatalf("the docs have no data source with %s", usual)
	}
	db, err := sql.Open("mysql", strings.Replace(spans[at].Text, usual, "@tcp("+net.JoinHostPort(r.host, r.port)+")", 1))
	check.OK(t, err)
	t.Cleanup(func() { check.OK(t, db.Close()) })
	check.OK(t, db.PingContext(t.Context()))
	return db
}

func TestThePlansOfTheDocsAreTheRealOnes(t *testing.T) {
	db := start(t, t.TempDir()).connect(t)
	_, err := db.ExecContext(t.Context(), "CREATE TABLE flights (origin CHAR(3), delay INT)")
	check.OK(t, err)
	for _, b := range manual.Blocks(t, manual.MySQLPlan) {
		query, want, _ := strings.Cut(b.Text, "\n\n")
		rows, err := db.QueryContext(t.Context(), query)
		check.OK(t, err)
		got := ""
		for rows.Next() {
			var step string
			check.OK(t, rows.Scan(&step))
			got += step + "\n"
		}
		check.OK(t, rows.Err())
		sameLines(t, b.String(), got, want)
	}
}
