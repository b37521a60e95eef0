//go:build gms_pure_go

package main

import (
	"regexp"
	"strings"
	"testing"
)

func TestSysbench(t *testing.T) {
	server := start(t, t.TempDir())
	sysbench := func(args ...string) string {
		t.Helper()
		report, err := execute(t, "", "sysbench", append([]string{"oltp_read_write", "--mysql-host=" + server.host, "--mysql-port=" + server.port,
			"--mysql-user=root", "--mysql-db=kivi", "--tables=2", "--table-size=1000", "--threads=4", "--rand-seed=1", "--time=0", "--events=40"}, args...)...)
		// A thread that fails to load its table leaves the exit code at zero.
		if err != nil || strings.Contains(report, "FATAL") {
			t.Fatalf("%v\n%s", err, report)
		}
		return report
	}
	sysbench("prepare")
	const contents = "SELECT sum(crc32(c)) FROM sbtest1"
	for _, statements := range []string{"--db-ps-mode=auto", "--db-ps-mode=disable"} {
		before := server.ask(t, contents)
		// It repeats a transaction after a conflict, and gives up at any other error.
		if report := sysbench(statements, "--mysql-ignore-errors=1213", "run"); !regexp.MustCompile(`transactions: +40 `).MatchString(report) {
			t.Errorf("the report is %s", report)
		}
		if server.ask(t, contents) == before {
			t.Errorf("%s has changed nothing", statements)
		}
		// Each transaction puts back the row that it deletes, and the index must have followed.
		for _, table := range []string{"sbtest1", "sbtest2"} {
			sameLines(t, table, server.ask(t, "SELECT count(*), min(id), max(id) FROM "+table), "1000\t1\t1000\n")
			sameLines(t, "the index of "+table, server.ask(t, "SELECT id, k FROM "+table+" WHERE k BETWEEN 490 AND 510 ORDER BY id"),
				server.ask(t, "SET kivi_pushdown = 0; SELECT id, k FROM "+table+" WHERE k + 0 BETWEEN 490 AND 510 ORDER BY id"))
		}
	}
	sysbench("cleanup")
	sameLines(t, "the tables", server.ask(t, "SHOW TABLES"), "")
}
