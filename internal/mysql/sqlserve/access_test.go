//go:build gms_pure_go

package sqlserve

import (
	"crypto/tls"
	gosql "database/sql"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dolthub/vitess/go/mysql"
	driver "github.com/go-sql-driver/mysql"

	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestStatementsCanNotReachTheServersFiles(t *testing.T) {
	s, dir := embedded(t), t.TempDir()
	secret, target := filepath.Join(dir, "secret"), filepath.Join(dir, "target")
	check.OK(t, os.WriteFile(secret, []byte("1\n"), 0o600))
	s.do("CREATE TABLE t (a TEXT)")
	for _, statement := range []string{
		"SELECT load_file('" + secret + "')", "CREATE VIEW v AS SELECT LOAD_FILE('" + secret + "')", "CREATE TABLE u (a BLOB DEFAULT (load_file('" + secret + "')))",
		"LOAD DATA INFILE '" + secret + "' INTO TABLE t", "SELECT 1 INTO OUTFILE '" + target + "'", "SELECT 1 INTO DUMPFILE '" + target + "'",
	} {
		s.fails(statement, mysql.EROptionPreventsStatement, "server's files")
	}
	s.do("PREPARE p FROM \"SELECT 1 INTO OUTFILE '" + target + "'\"")
	s.fails("EXECUTE p", mysql.EROptionPreventsStatement, "server's files")
	_, err := os.Stat(target)
	check.Is(t, err, os.ErrNotExist)

	driver.RegisterReaderHandler("rows", func() io.Reader { return strings.NewReader("x\ny\n") })
	s.do("SET GLOBAL local_infile = ON", "LOAD DATA LOCAL INFILE 'Reader::rows' INTO TABLE t")
	s.expect("SELECT * FROM t", "x; y")
}

func TestOnlyLoopbackGoesWithoutCredentials(t *testing.T) {
	for options, fine := range map[Options]bool{
		{}: true, {Listen: "localhost:1"}: true, {Listen: "[::1]:1"}: true, {Listen: ":1", Certs: "c", Credentials: "f"}: true,
		{Listen: ":1"}: false, {Listen: "0.0.0.0:1", Certs: "c"}: false, {Listen: "db.example:1"}: false, {Credentials: "f"}: false, {Listen: "1"}: false,
	} {
		if _, err := options.Check(); (err == nil) != fine {
			t.Errorf("%+v: %v", options, err)
		}
	}
}

func TestATokenHasItsRights(t *testing.T) {
	dir := t.TempDir()
	authority, err := auth.OpenAuthority(dir)
	check.OK(t, err)
	options, tokens := Options{Listen: "127.0.0.1:0", Credentials: filepath.Join(dir, "credentials")}, map[auth.Right]string{}
	options.Certs, err = authority.MakeNode("127.0.0.1")
	check.OK(t, err)
	for _, right := range []auth.Right{auth.Read, auth.Write, auth.Admin} {
		check.OK(t, auth.Grant(options.Credentials, right.String(), right, func(token string) error { tokens[right] = token; return nil }))
	}
	running, err := Start(t.Context(), openStore(t), options)
	check.OK(t, err)
	t.Cleanup(func() { check.OK(t, running.Close()) })
	connect := func(password string, encrypted bool) (*conn, error) {
		config := driver.NewConfig()
		config.User, config.Passwd, config.Addr, config.Logger = rootUser, password, running.Addr(), &driver.NopLogger{}
		if encrypted {
			config.TLS, err = auth.Trusting(authority.File)
			check.OK(t, err)
		}
		connector, err := driver.NewConnector(config)
		check.OK(t, err)
		pool := gosql.OpenDB(connector)
		t.Cleanup(func() { _ = pool.Close() })
		own, err := pool.Conn(t.Context())
		return &conn{t, own}, err
	}
	for _, password := range []string{"", "wrong"} {
		_, err = connect(password, true)
		check.Equal(t, codeOf(err), mysql.ERAccessDeniedError)
	}
	_, err = connect(tokens[auth.Admin], false)
	check.Equal(t, err != nil, true)

	as := map[auth.Right]*conn{}
	for right, token := range tokens {
		as[right], err = connect(token, true)
		check.OK(t, err)
	}
	as[auth.Admin].do("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY)", "CREATE VIEW v AS SELECT * FROM t")
	kill := "KILL " + as[auth.Admin].text("SELECT connection_id()")
	for _, statement := range []string{"DROP TABLE t", "ALTER TABLE t ADD n INT NOT NULL", "CREATE INDEX i ON t (id)", "DROP VIEW v", "SET GLOBAL kivi_pushdown = 0", kill} {
		as[auth.Write].fails(statement, mysql.ERSpecifiedAccessDenied, "admin")
	}
	as[auth.Write].do("INSERT INTO t VALUES (), ()")
	for _, statement := range []string{"INSERT INTO t VALUES ()", "DELETE FROM t", "UPDATE t SET id = -id", "SELECT * FROM t FOR UPDATE"} {
		_, err := as[auth.Read].read(statement)
		check.Equal(t, codeOf(err), mysql.ERSpecifiedAccessDenied)
	}
	as[auth.Read].expect("SELECT * FROM v", "1; 2")
	var late string
	check.OK(t, auth.Grant(options.Credentials, "late", auth.Read, func(token string) error { late = token; return nil }))
	_, err = connect(late, true)
	check.OK(t, err)
	check.OK(t, auth.Revoke(options.Credentials, auth.Read.String()))
	for codeOf(as[auth.Read].try("SELECT 1")) != mysql.ERSpecifiedAccessDenied {
		time.Sleep(50 * time.Millisecond)
	}
}

func TestCertificatesAloneAskForTLS(t *testing.T) {
	authority, err := auth.OpenAuthority(t.TempDir())
	check.OK(t, err)
	certs, err := authority.MakeNode("127.0.0.1")
	check.OK(t, err)
	running, err := Start(t.Context(), openStore(t), Options{Listen: "127.0.0.1:0", Certs: certs})
	check.OK(t, err)
	defer func() { check.OK(t, running.Close()) }()
	trusting, err := auth.Trusting(authority.File)
	check.OK(t, err)
	for _, encryption := range []*tls.Config{nil, trusting} {
		config := driver.NewConfig()
		config.User, config.Addr, config.TLS, config.Logger = rootUser, running.Addr(), encryption, &driver.NopLogger{}
		connector, err := driver.NewConnector(config)
		check.OK(t, err)
		pool := gosql.OpenDB(connector)
		check.Equal(t, pool.PingContext(t.Context()) == nil, encryption != nil)
		check.OK(t, pool.Close())
	}
}
