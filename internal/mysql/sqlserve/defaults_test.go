//go:build gms_pure_go

package sqlserve

import (
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestTheDefaultsOfTheGoAPIHoldInSQL(t *testing.T) {
	everywhere(t, func(s *testServer) {
		exec := func(sql string) {
			_, err := s.db.Exec(s.Context(), sql)
			check.OK(s, err)
		}
		exec("CREATE TABLE t (k INT PRIMARY KEY)")
		exec("INSERT INTO t VALUES (1)")
		for _, column := range []string{
			"n INT NOT NULL DEFAULT -6", "b BOOL DEFAULT true", "f DOUBLE DEFAULT -1e-7", "p DECIMAL(9, 2) DEFAULT 1.5", `s TEXT NOT NULL DEFAULT 'it''s \n é'`,
			"e TEXT DEFAULT ''", `x BLOB DEFAULT 'a\x27'`, "y BLOB DEFAULT ''", "d DATE DEFAULT '1969-12-31'", "w TIMESTAMP DEFAULT '2030-01-02 03:04:05.25'", "z INT DEFAULT NULL",
		} {
			exec("ALTER TABLE t ADD " + column)
		}
		defaults := func() (texts map[string]string) {
			tables, err := s.db.Tables(s.Context())
			check.OK(s, err)
			texts = map[string]string{}
			for _, table := range tables {
				for _, c := range table.Columns {
					if table.Name == "t" && c.Default != "" {
						texts[c.Name] = c.Default
					}
				}
			}
			return texts
		}
		declared := defaults()
		const distinct, row = "SELECT n, b, f, p, s, e, x, y, d, w, z, count(*) FROM t GROUP BY n, b, f, p, s, e, x, y, d, w, z",
			`-6 1 -1e-07 1.50 it's \n é  a'  1969-12-31 2030-01-02 03:04:05.250000 NULL `
		s.do("INSERT INTO t (k) VALUES (2)", "INSERT INTO t (k, n, s) VALUES (3, DEFAULT, 'other')", "UPDATE t SET s = DEFAULT WHERE k = 3")
		s.expect(distinct, row+"3")
		s.expect("SELECT count(*) FROM t WHERE n = -6 AND p > 1 AND s IS NOT NULL", "3")
		s.expectPart("SHOW CREATE TABLE t", "`n` bigint NOT NULL DEFAULT '-6'")

		// The first of these changes is made in place, and the others copy the rows.
		s.do("ALTER TABLE t ADD added INT", "ALTER TABLE t ADD first INT NOT NULL DEFAULT 3 FIRST", "ALTER TABLE t MODIFY added TEXT", "INSERT INTO t (k) VALUES (4)")
		s.expect(distinct, row+"4")
		check.Equal(s, defaults(), declared)

		check.OK(s, s.db.AddColumn(s.Context(), "t", kivi.Column{Name: "m", Type: kivi.Int64, Default: "1"}))
		s.do("ALTER TABLE t ALTER m SET DEFAULT 2", "INSERT INTO t (k) VALUES (5)", "ALTER TABLE t ALTER m DROP DEFAULT", "INSERT INTO t (k) VALUES (6)")
		s.expect("SELECT m FROM t WHERE k > 3 ORDER BY k", "1; 2; NULL")
		s.do("TRUNCATE t", "INSERT INTO t (k) VALUES (1)")
		s.expect(distinct, row+"1")
		check.Equal(s, defaults(), declared)
	})
}

func TestADefaultThatMySQLLacksIsNotReplaced(t *testing.T) {
	s := embedded(t)
	for _, text := range []string{"'nan'", "'inf'"} {
		_, err := s.db.Exec(s.Context(), "CREATE TABLE t (k INT PRIMARY KEY, f DOUBLE DEFAULT "+text+")")
		check.OK(t, err)
		s.do("INSERT INTO t VALUES (1, 1)")
		s.fails("INSERT INTO t (k) VALUES (2)", 1366, "column 'f'")
		s.expect("SELECT * FROM t", "1 1")
		s.do("DROP TABLE t")
	}
}
