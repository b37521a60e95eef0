//go:build gms_pure_go

package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/test/check"
)

const clientTimeout = 90 * time.Second

// packages has the Debian package of each program.
var packages = map[string]string{
	"mariadb": "mariadb-client", "mariadb-dump": "mariadb-client", "java": "default-jdk-headless", "sysbench": "sysbench",
	debianPython: "python3-pymysql, python3-mysqldb and python3-sqlalchemy",
}

// lacks skips the test, or fails it where the clients are known to be installed.
func lacks(t *testing.T, what, debian string) {
	t.Helper()
	if os.Getenv("KIVI_NEEDS_CLIENTS") != "" {
		t.Fatalf("KIVI_NEEDS_CLIENTS is set, but there is no %s; install Debian's package %s", what, debian)
	}
	t.Skipf("there is no %s; install Debian's package %s", what, debian)
}

// execute runs a client, without the user's own settings. Its error has all that it has complained of.
func execute(t *testing.T, input, program string, args ...string) (string, error) {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil {
		lacks(t, program, packages[program])
	}
	ctx, cancel := context.WithTimeout(t.Context(), clientTimeout)
	defer cancel()
	var stdout, stderr strings.Builder
	command := exec.CommandContext(ctx, program, args...)
	command.Env = []string{"PATH=" + os.Getenv("PATH"), "LC_ALL=C.UTF-8", "TZ=UTC"}
	command.Stdin, command.Stdout, command.Stderr = strings.NewReader(input), &stdout, &stderr
	if err := command.Run(); err != nil || stderr.Len() > 0 {
		return stdout.String(), fmt.Errorf("%s: %s: %s", program, command.ProcessState, &stderr)
	}
	return stdout.String(), nil
}

// tool runs one of MariaDB's programs against the server.
func (r running) tool(t *testing.T, input, program string, args ...string) (string, error) {
	t.Helper()
	return execute(t, input, program, append([]string{"--no-defaults", "--protocol=tcp", "--host=" + r.host, "--port=" + r.port, "--user=root"}, args...)...)
}

// ask returns the rows of some statements, with tabs between their values.
func (r running) ask(t *testing.T, statements string, args ...string) string {
	t.Helper()
	rows, err := r.tool(t, statements, "mariadb", append(args, "--default-character-set=utf8mb4", "--skip-column-names", "kivi")...)
	check.OK(t, err)
	return rows
}

func testdata(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("testdata", name))
	check.OK(t, err)
	return string(text)
}

// sameLines reports the first line that differs.
func sameLines(t *testing.T, what, got, want string) {
	t.Helper()
	gotLines, wantLines := strings.Split(got+"\n(the end)", "\n"), strings.Split(want+"\n(the end)", "\n")
	for i := range min(len(gotLines), len(wantLines)) {
		if gotLines[i] != wantLines[i] {
			t.Errorf("%s, line %d:\n got %.600q\nwant %.600q", what, i+1, gotLines[i], wantLines[i])
			return
		}
	}
}
