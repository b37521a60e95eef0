//go:build gms_pure_go

package sqlserve

import (
	"testing"

	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/test/compat"
)

func serveDir(t *testing.T, dir string) *testServer {
	db, err := engine.Open(dir, engine.Options{})
	check.OK(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return serve(t, db)
}

// What SQL declares is stored in notes and in hidden columns, whose keys depend on the collations.
func TestTablesOfEveryFormatKeepWhatSQLDeclared(t *testing.T) {
	write := func(t *testing.T, dir string) {
		serveDir(t, dir).do(`CREATE TABLE parts (
			id INT UNSIGNED AUTO_INCREMENT PRIMARY KEY, name VARCHAR(20) COLLATE utf8mb4_0900_ai_ci NOT NULL COMMENT 'as sold',
			size ENUM('s', 'm') DEFAULT 'm', tags SET('a', 'b'), huge BIGINT UNSIGNED, wide DECIMAL(30, 4), made DATETIME(6), took TIME, facts JSON,
			count SMALLINT DEFAULT 3, twice INT AS (count * 2) STORED, about TEXT,
			UNIQUE KEY by_name (name), KEY by_about (about(3)), CONSTRAINT some CHECK (count > 0)) COMMENT 'stock'`,
			`INSERT INTO parts (id, name, tags, huge, wide, made, took, facts, about) VALUES
			(41, 'Écrou', 'b,a', 9223372036854775807, 12345678901234567890123.4567, '2001-02-03 04:05:06.000007', '-10:11:12', '{"k": [1]}', 'brass')`,
			"CREATE VIEW names AS SELECT name FROM parts")
	}
	compat.Stored(t, "../../../compat", "sql", write, func(t *testing.T, dir string) {
		s := serveDir(t, dir)
		s.expect("SELECT * FROM parts WHERE name = 'ECROU' AND about = 'brass'",
			`41 Écrou m a,b 9223372036854775807 12345678901234567890123.4567 2001-02-03 04:05:06.000007 -10:11:12.000000 {"k": [1]} 3 6 brass`)
		s.expectPart("SHOW CREATE TABLE parts", "COMMENT 'as sold'", "(`about`(3))", "COMMENT='stock'")
		s.fails("INSERT INTO parts (name) VALUES ('ecrou')", 1062, "")
		s.fails("INSERT INTO parts (name, count) VALUES ('vis', 0)", 3819, "some")
		s.do("INSERT INTO parts (name) VALUES ('vis')")
		s.expect("SELECT id > 41, size, twice FROM parts WHERE name = 'VIS'", "1 m 6")
		s.expect("SELECT count(*) FROM names", "2")
	})
}
