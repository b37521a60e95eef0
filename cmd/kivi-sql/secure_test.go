//go:build gms_pure_go

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// secured is a server with TLS and credentials.
type secured struct {
	running
	ca     string
	tokens map[auth.Right]string
}

func startSecured(t *testing.T) secured {
	authority, err := auth.OpenAuthority(t.TempDir())
	check.OK(t, err)
	certs, err := authority.MakeNode("127.0.0.1")
	check.OK(t, err)
	s, credentials := secured{ca: authority.File, tokens: map[auth.Right]string{}}, filepath.Join(t.TempDir(), "credentials")
	for _, right := range []auth.Right{auth.Read, auth.Write, auth.Admin} {
		check.OK(t, auth.Grant(credentials, right.String(), right, func(token string) error {
			s.tokens[right] = token
			return nil
		}))
	}
	s.running = start(t, t.TempDir(), "--certs", certs, "--credentials", credentials)
	return s
}

func (s secured) with(password string) []string {
	return []string{"--ssl-ca=" + s.ca, "--ssl-verify-server-cert", "--password=" + password}
}

func TestSecuredMariaDBClient(t *testing.T) {
	s := startSecured(t)
	reader, writer, admin := s.with(s.tokens[auth.Read]), s.with(s.tokens[auth.Write]), s.with(s.tokens[auth.Admin])
	s.ask(t, "CREATE TABLE t (id INT PRIMARY KEY); CREATE VIEW v AS SELECT id FROM t", admin...)
	s.ask(t, "INSERT INTO t VALUES (7)", writer...)
	s.refuses(t, "DROP TABLE t", "ERROR 1227", writer...)
	s.refuses(t, "DELETE FROM t", "ERROR 1227", reader...)
	s.refuses(t, "SELECT 1", "ERROR 1045", s.with("guess")...)
	s.refuses(t, "SELECT 1", "ERROR 1045", s.with("")...)
	s.refuses(t, "SELECT 1", "secure", "--skip-ssl", "--password="+s.tokens[auth.Admin])
	restored := start(t, t.TempDir())
	restored.ask(t, s.dump(t, reader...))
	sameLines(t, "a reader's dump", restored.ask(t, "SELECT * FROM v"), "7\n")
}

// MySQL 9 has mysql_native_password only as a plugin, which many of its packages leave out.
func TestMySQL9Client(t *testing.T) {
	program := os.Getenv("KIVI_MYSQL")
	if program == "" {
		t.Skip("KIVI_MYSQL does not name a mysql program")
	}
	open, s, password := start(t, t.TempDir()), startSecured(t), filepath.Join(t.TempDir(), "password")
	check.OK(t, os.WriteFile(password, []byte("[client]\npassword="+s.tokens[auth.Read]), 0o600))
	for _, c := range []struct {
		server        running
		options, want string
	}{
		{open, "--no-defaults", "kivi"},
		{open, "--no-defaults --ssl-mode=disabled", "kivi"},
		{s.running, "--defaults-file=" + password + " --ssl-mode=verify_identity --ssl-ca=" + s.ca, "kivi"},
		{s.running, "--defaults-file=" + password + " --ssl-mode=disabled", "ERROR 3159"},
		{s.running, "--no-defaults", "ERROR 1045"},
	} {
		args := append(strings.Fields(c.options), "--plugin-dir="+t.TempDir(), "--protocol=tcp", "--host="+c.server.host, "--port="+c.server.port, "--user=root")
		if got := fmt.Sprint(execute(t, "SELECT database()", program, args...)); !strings.Contains(got, c.want) {
			t.Errorf("%s: got %s, want %s", c.options, got, c.want)
		}
	}
}

func TestCachingSHA2NeedsNoTLSWithoutCredentials(t *testing.T) {
	sameLines(t, "the logins", start(t, t.TempDir()).python(t, "sha2.py"), "caching_sha2_password\n1045\n")
}

func TestSecuredJDBC(t *testing.T) {
	s := startSecured(t)
	tls := "&useSsl=true&serverSslCert=" + s.ca + "&password="
	got := s.jdbc(t, "Rights.java", tls+s.tokens[auth.Admin], tls+s.tokens[auth.Write], tls+s.tokens[auth.Read], tls+"guess", "&password="+s.tokens[auth.Admin])
	sameLines(t, "creating, writing and reading", got, "ok ok ok\n1227 ok ok\n1227 1227 ok\nrefused 28000\nrefused HY000\n")
}
