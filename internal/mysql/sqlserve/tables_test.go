//go:build gms_pure_go

package sqlserve

import (
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// strict commits are seen at once by every transaction, on any node.
var strict = kivi.TxnOptions{Strict: true}

func TestEachTypeComesBackAsDeclared(t *testing.T) {
	cases := []struct{ declared, value, stored string }{
		{"tinyint", "-128", "int64"}, {"tinyint(1)", "5", "int64"}, {"smallint unsigned", "65535", "int64"}, {"mediumint", "-8388608", "int64"},
		{"int unsigned", "4294967295", "int64"}, {"bigint", "-9223372036854775808", "int64"}, {"bigint unsigned", "9223372036854775807", "int64"},
		{"float", "1.1", "float64"}, {"double", "0.1", "float64"}, {"decimal(18,4)", "-99999999999999.9990", "decimal"},
		{"decimal(40,10)", "123456789012345678901234567890.1234567890", "string"}, {"char(3)", "é😀", "string"}, {"varchar(20)", `a'b"c\`, "string"},
		{"mediumtext", "", "string"}, {"varbinary(5)", "\x00\xff", "bytes"}, {"blob", "\xfe", "bytes"}, {"date", "1000-01-01", "date"},
		{"datetime(6)", "9999-12-31 23:59:59.999999", "timestamp"}, {"timestamp", "2001-01-31 10:00:00", "timestamp"},
		{"time(6)", "-838:59:58.000001", "int64"}, {"year", "2155", "int64"}, {"enum('b','a')", "a", "string"}, {"set('x','y')", "x,y", "string"},
		{"json", `{"a": [1, null]}`, "string"},
	}
	everywhere(t, func(s *testServer) {
		for i, c := range cases {
			s.do(fmt.Sprintf("CREATE TABLE t%02d (v %s)", i, c.declared))
			check.OK(s, s.try(fmt.Sprintf("INSERT INTO t%02d VALUES (?), (NULL)", i), c.value))
			s.expect(fmt.Sprintf("SELECT * FROM t%02d", i), c.value+"; NULL")
			s.expectPart(fmt.Sprintf("SHOW CREATE TABLE t%02d", i), "`v` "+c.declared+"\n")
		}
		tables, err := s.db.Tables(s.Context())
		check.OK(s, err)
		for i, c := range cases {
			check.Equal(s, tables[i].Columns[0].Type.String(), c.stored)
		}
	})
}

func TestWhatIsNotSupportedSaysSoAndLeavesNothing(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (id BIGINT UNSIGNED PRIMARY KEY, d DATE)")
	for statement, words := range map[string]string{
		"INSERT INTO t VALUES (1, NULL), (18446744073709551615, NULL)":                   "integers end",
		"INSERT INTO t VALUES (1, '0000-00-00')":                                         "Incorrect date",
		"CREATE TABLE u (p POINT)":                                                       "not supported",
		"CREATE TABLE u (a INT, b INT AS (a + 1))":                                       "STORED",
		"CREATE TABLE u (a TEXT, FULLTEXT (a))":                                          "full-text",
		"CREATE TABLE u (a INT, CONSTRAINT c CHECK (a > 0), CONSTRAINT c CHECK (a < 9))": "c",
		"CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW SET NEW.d = NULL":              "triggers",
		"DROP DATABASE kivi":                                                             "dropping",
		"CREATE USER someone":                                                            "kivi credentials",
		"SELECT count(*) FROM t FOR UPDATE SKIP LOCKED":                                  "SKIP LOCKED",
	} {
		s.fails(statement, 0, words)
	}
	s.expect("SHOW TABLES", "t")
	s.expect("SELECT count(*) FROM t", "0")
}

func TestSQLAndTheGoAPIShareTheirTables(t *testing.T) {
	everywhere(t, func(s *testServer) {
		ctx, name := s.Context(), `odd "name"; --`
		check.OK(s, s.db.CreateTable(ctx, kivi.Schema{Name: name, Key: []string{"k"}, Columns: []kivi.Column{
			{Name: "k", Type: kivi.String}, {Name: "a`b", Type: kivi.Bool}, {Name: "d", Type: kivi.Decimal, Scale: 2}, {Name: "s", Type: kivi.String},
		}}))
		check.OK(s, s.db.Run(ctx, strict, func(tx *kivi.Txn) error { return tx.Insert(name, "x", true, "1.50", "long") }))
		s.do("RENAME TABLE `"+name+"` TO `\"t`", "ALTER TABLE `\"t` ADD n TINYINT NOT NULL DEFAULT 7", "INSERT INTO `\"t` (k, `a``b`) VALUES ('y', FALSE)")
		s.expect("SELECT * FROM `\"t` WHERE `a``b` = 1 OR k > 'x'", "x 1 1.50 long 7; y 0 NULL NULL 7")
		s.fails("UPDATE `\"t` SET `a``b` = 2", mysql.ERNotSupportedYet, "bool")
		s.do("CREATE INDEX by_s ON `\"t` (s(10))")

		check.OK(s, errors.Join(s.db.RenameTable(ctx, `"t`, "t"), s.db.RenameColumn(ctx, "t", "n", "m"), s.db.DropColumn(ctx, "t", "d")))
		check.OK(s, s.db.Run(ctx, strict, func(tx *kivi.Txn) error {
			row, err := tx.Get("t", "y")
			check.Equal(s, []any{row.Value(1), row.Value(3)}, []any{false, int64(7)})
			return errors.Join(err, tx.Insert("t", "z", nil, "s", 300))
		}))
		s.expectPart("SHOW CREATE TABLE t", "`m` tinyint NOT NULL DEFAULT '7'", "KEY `by_s` (`s`(10))")
		s.expect("SELECT k FROM t WHERE s = 's'", "z")
		_, err := s.read("SELECT m FROM t")
		check.Is(s, err, err, "holds 300")
	})
}

func TestKeysFollowTheirCollationAndPrefix(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (name VARCHAR(20) PRIMARY KEY, mail TEXT, UNIQUE (mail(3))) COLLATE utf8mb4_0900_ai_ci",
		"INSERT INTO t VALUES ('b', 'abc1'), ('Ärger', 'abd'), ('C', NULL)")
	s.fails("INSERT INTO t VALUES ('B', NULL)", mysql.ERDupEntry, "Duplicate entry 'B' for key 't.PRIMARY'")
	s.fails("INSERT INTO t VALUES ('d', 'ABC2')", mysql.ERDupEntry, "for key 't.mail'")
	s.expect("SELECT name FROM t ORDER BY name", "Ärger; b; C")
	s.expect("SELECT name FROM t WHERE name = 'ARGER' OR name > 'B'", "Ärger; C")
	s.expect("SELECT name FROM t WHERE mail = 'ABC1'", "b")
	s.expect("SELECT name FROM t WHERE mail = 'abc2'", "")
	s.do("ALTER TABLE t RENAME COLUMN name TO title", "ALTER TABLE t DROP INDEX mail", "INSERT INTO t VALUES ('d', 'ABC2')")
	s.fails("CREATE UNIQUE INDEX again ON t (mail(2))", mysql.ERDupEntry, "")
	s.do("UPDATE t SET title = 'B' WHERE title = 'b'")
	s.expect("SELECT * FROM t WHERE title BETWEEN 'b' AND 'c'", "B abc1; C NULL")
}

func TestStatementsDoNotSeeTheirOwnWrites(t *testing.T) {
	everywhere(t, func(s *testServer) {
		s.do("CREATE TABLE t (n INT, INDEX (n))", "INSERT INTO t VALUES (1), (1), (2), (3)",
			"UPDATE t SET n = n + 1 WHERE n > 0", "UPDATE t SET n = n + 1 ORDER BY n DESC LIMIT 3")
		s.expect("SELECT n FROM t ORDER BY n", "2; 3; 4; 5")
		s.do("INSERT INTO t SELECT a.n + 1 FROM t a JOIN t b ON b.n = a.n", "DELETE FROM t WHERE n = 3 LIMIT 1")
		s.expect("SELECT n FROM t ORDER BY n", "2; 3; 4; 4; 5; 5; 6")
		s.do("UPDATE t SET n = (SELECT count(*) FROM (SELECT n FROM t) u WHERE u.n <= t.n)", "DELETE a FROM t a JOIN t b ON b.n = a.n + 2")
		s.expect("SELECT n FROM t ORDER BY n", "1; 6; 6; 7")
	})
}

func TestFrontsShareViewsAndCounters(t *testing.T) {
	clients := cluster(t)
	first, second := serve(t, clients[0]), serve(t, clients[1])
	first.do("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT)", "CREATE VIEW v AS SELECT count(DISTINCT id) c FROM t")
	for i := range 50 {
		[]*testServer{first, second}[i%2].do("INSERT INTO t (n) VALUES (1), (2)")
		[]*testServer{second, first}[i%2].expect("SELECT c FROM v", fmt.Sprint(2*i+2))
	}
	second.expect("SHOW FULL TABLES", "t BASE TABLE; v VIEW")
	for i := range 5 {
		first.do(fmt.Sprintf("ALTER TABLE t ADD c%d INT", i))
		second.expect(fmt.Sprintf("SELECT count(c%d) FROM t", i), "0")
		first.do(fmt.Sprintf("ALTER TABLE t MODIFY c%d INT COMMENT 'note %d'", i, i))
		second.expectPart("SHOW CREATE TABLE t", fmt.Sprint("note ", i))
		first.do(fmt.Sprintf("ALTER TABLE t DROP c%d", i))
	}
	second.do("TRUNCATE t")
	first.do("INSERT INTO t (n) VALUES (1), (2), (3)", "DELETE FROM t WHERE id = 3")
	first.stop()
	second.do("INSERT INTO t (n) VALUES (4)", "INSERT INTO t (n) VALUES (5)")
	check.OK(t, clients[1].Run(t.Context(), strict, func(tx *kivi.Txn) error { return tx.Insert("t", 6, 6) }))
	second.do("INSERT INTO t (n) VALUES (7)")
	second.expect("SELECT id FROM t WHERE id = n", "1; 2; 4; 5; 6; 7")
}

func TestACopyOfATableLosesNoWrite(t *testing.T) {
	everywhere(t, func(s *testServer) {
		s.do("CREATE TABLE t (id INT PRIMARY KEY, n INT, note VARCHAR(5))", "INSERT INTO t VALUES (1, 0, 'abcde'), (2, 0, NULL)")
		var acknowledged atomic.Int64
		var stop atomic.Bool
		var writers sync.WaitGroup
		for id := 1; id <= 2; id++ {
			c := s.connect()
			writers.Go(func() {
				for !stop.Load() {
					if err := c.try("UPDATE t SET n = n + 1 WHERE id = ?", id); err == nil {
						acknowledged.Add(1)
					} else if codeOf(err) != mysql.ERLockDeadlock {
						s.Error(err)
						return
					}
				}
			})
		}
		for i := range 10 {
			s.do(fmt.Sprintf("ALTER TABLE t MODIFY n %s", []string{"BIGINT", "INT"}[i%2]))
			s.fails("ALTER TABLE t MODIFY note VARCHAR(2)", 0, "")
		}
		stop.Store(true)
		writers.Wait()
		s.expect("SELECT sum(n), max(note) FROM t", fmt.Sprint(acknowledged.Load(), " abcde"))
	})
}

func TestDeclarationsOutlastARestartAndABackup(t *testing.T) {
	dir := t.TempDir()
	data, backup, restored := filepath.Join(dir, "data"), filepath.Join(dir, "backup"), filepath.Join(dir, "restored")
	on := func(dir string, use func(*testServer)) {
		db, err := engine.Open(dir, engine.Options{})
		check.OK(t, err)
		s := serve(t, db)
		use(s)
		s.stop()
		check.OK(t, db.Close())
	}
	var before string
	describe := func(s *testServer) string {
		return s.text("SHOW CREATE TABLE plain") + s.text("SHOW CREATE TABLE changed") + s.text("SELECT * FROM v")
	}
	on(data, func(s *testServer) {
		s.do("CREATE TABLE plain (a TINYINT DEFAULT 3 COMMENT 'c')", "CREATE TABLE changed (id INT AUTO_INCREMENT PRIMARY KEY, gone INT, CHECK (id < 9))",
			"ALTER TABLE changed DROP gone, ADD e ENUM('x') COLLATE utf8mb4_0900_ai_ci", "INSERT INTO changed (e) VALUES ('X'), (NULL)", "CREATE VIEW v AS SELECT * FROM changed")
		before = describe(s)
	})
	on(data, func(s *testServer) {
		check.Equal(t, describe(s), before)
		_, err := s.db.Backup(t.Context(), backup)
		check.OK(t, err)
	})
	check.OK(t, engine.Restore(t.Context(), backup, restored))
	on(restored, func(s *testServer) { check.Equal(t, describe(s), before) })
}
