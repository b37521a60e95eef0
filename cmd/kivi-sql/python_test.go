//go:build gms_pure_go

package main

import (
	"path/filepath"
	"testing"

	"github.com/kivi-engine/kivi/internal/cluster/auth"
)

// debianPython is the interpreter that sees Debian's packages.
const debianPython = "/usr/bin/python3"

// python runs a program of testdata. Its first arguments are the host and the port.
func (r running) python(t *testing.T, program string, args ...string) string {
	t.Helper()
	if _, err := execute(t, "", debianPython, "-c", "import pymysql, MySQLdb, sqlalchemy"); err != nil {
		lacks(t, "MySQL driver for Python", packages[debianPython])
	}
	printed, err := execute(t, "", debianPython, append([]string{filepath.Join("testdata", program), r.host, r.port}, args...)...)
	if err != nil {
		t.Fatalf("%v\n%s", err, printed)
	}
	return printed
}

func TestPythonDriversRollBack(t *testing.T) {
	const want = "pymysql 2\nMySQLdb 2\nSQLAlchemy with pymysql 2\nSQLAlchemy with mysqldb 2\n"
	sameLines(t, "the rows that stay", start(t, t.TempDir()).python(t, "drivers.py"), want)
}

func TestStatusFlagsAreThoseOfMariaDB(t *testing.T) {
	sameLines(t, "the flags", start(t, t.TempDir()).python(t, "status.py"), testdata(t, "status.txt"))
}

func TestChangingTheUserChangesTheRights(t *testing.T) {
	s := startSecured(t)
	got := s.python(t, "change_user.py", s.ca, s.tokens[auth.Admin], s.tokens[auth.Read], "guess", "", s.tokens[auth.Admin])
	sameLines(t, "making a table", got, "1227\n1045\n1045\nok\n")
}
