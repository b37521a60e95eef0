//go:build gms_pure_go

package sqlserve

import (
	"strconv"
	"strings"
	"testing"
)

// playKeys runs a statement a line. After => come its rows, or ! with an error's number and a part of its text.
func (c *conn) playKeys(script string) {
	c.t.Helper()
	for line := range strings.Lines(strings.TrimSpace(script)) {
		statement, want, checked := strings.Cut(strings.TrimSpace(line), " => ")
		failure, fails := strings.CutPrefix(want, "! ")
		switch number, words, _ := strings.Cut(failure, " "); {
		case fails:
			code, _ := strconv.Atoi(number)
			c.fails(statement, code, words)
		case !checked:
			c.do(statement)
		case strings.HasPrefix(statement, "SHOW"):
			c.expectPart(statement, want)
		default:
			c.expect(statement, want)
		}
	}
}

// keyScripts has a ~ for each backtick.
var keyScripts = map[string]string{
	"actions and undo": `
		CREATE TABLE p (id INT PRIMARY KEY, u INT UNIQUE)
		CREATE TABLE c (id INT PRIMARY KEY, p INT, CONSTRAINT k FOREIGN KEY (p) REFERENCES p (id) ON DELETE CASCADE ON UPDATE CASCADE)
		CREATE TABLE n (u INT, FOREIGN KEY (u) REFERENCES p (u) ON DELETE SET NULL ON UPDATE SET NULL)
		CREATE TABLE g (c INT, FOREIGN KEY (c) REFERENCES c (id))
		INSERT INTO p VALUES (1, 1), (2, 2), (3, 3)
		INSERT INTO c VALUES (1, 1), (2, 9) => ! 1452 Cannot add or update a child row: a foreign key constraint fails (~kivi~.~c~, CONSTRAINT ~k~ FOREIGN KEY (~p~) REFERENCES ~p~ (~id~) ON DELETE CASCADE ON UPDATE CASCADE)
		INSERT IGNORE INTO c VALUES (1, 1), (9, 9), (2, 2), (3, 3), (4, NULL)
		INSERT INTO c VALUES (1, 9) ON DUPLICATE KEY UPDATE p = 9 => ! 1452 ~k~
		INSERT INTO n VALUES (1), (2), (3)
		INSERT INTO g VALUES (3)
		DELETE FROM p => ! 1451 Cannot delete or update a parent row: a foreign key constraint fails (~kivi~.~g~, CONSTRAINT ~g_ibfk_1~
		BEGIN
		DELETE FROM p ORDER BY id => ! 1451 g_ibfk_1
		SELECT count(*), count(p), (SELECT count(u) FROM n) FROM c => 4 3 3
		UPDATE p SET id = 10, u = 10 WHERE id = 1
		SAVEPOINT s
		UPDATE p SET id = 20 WHERE id = 2
		DELETE FROM p WHERE id = 20
		REPLACE INTO p VALUES (10, 10)
		SELECT * FROM c ORDER BY id => 3 3; 4 NULL
		ROLLBACK TO s
		COMMIT
		SELECT * FROM c ORDER BY id => 1 10; 2 2; 3 3; 4 NULL
		SELECT * FROM n ORDER BY u => NULL; 2; 3
		UPDATE p SET id = 3 WHERE id = 2 => ! 1062 Duplicate
		UPDATE IGNORE c SET id = id + 10
		SELECT id FROM c ORDER BY id => 3; 11; 12; 14
		TRUNCATE p => ! 1701 Cannot truncate a table referenced in a foreign key constraint
		TRUNCATE g
		DELETE FROM p
		SELECT * FROM c => 14 NULL
		SHOW CREATE TABLE c => KEY ~k~ (~p~)
		SHOW CREATE TABLE c => CONSTRAINT ~k~ FOREIGN KEY (~p~) REFERENCES ~p~ (~id~) ON DELETE CASCADE ON UPDATE CASCADE
		SELECT column_name, referenced_table_name, referenced_column_name FROM information_schema.key_column_usage WHERE constraint_name = 'k' => p p id
		SELECT unique_constraint_name, delete_rule, table_name FROM information_schema.referential_constraints WHERE constraint_name = 'k' => PRIMARY CASCADE c
		SELECT constraint_type FROM information_schema.table_constraints WHERE constraint_name = 'k' => FOREIGN KEY
		DROP TABLE n, g, c, p`,
	"a table that refers to itself": `
		CREATE TABLE t (id INT PRIMARY KEY, up INT, FOREIGN KEY (up) REFERENCES t (id) ON DELETE CASCADE ON UPDATE CASCADE)
		INSERT INTO t VALUES (2, 1), (1, 1) => ! 1452 t_ibfk_1
		INSERT INTO t VALUES (1, 1), (2, 1), (3, 2), (4, NULL), (5, 4)
		UPDATE t SET id = 7 WHERE id = 2 => ! 1451 t_ibfk_1
		UPDATE t SET id = 7 WHERE id = 3
		BEGIN
		SAVEPOINT s
		DELETE FROM t WHERE id < 3
		SELECT id FROM t ORDER BY id => 4; 5
		ROLLBACK TO s
		COMMIT
		ALTER TABLE t ADD first INT NOT NULL DEFAULT 0 FIRST
		SELECT id, up FROM t ORDER BY id => 1 1; 2 1; 4 NULL; 5 4; 7 2
		DELETE FROM t WHERE id = 1
		SELECT id FROM t ORDER BY id => 4; 5
		TRUNCATE t
		DROP TABLE t`,
	"without checks": `
		SET foreign_key_checks = 0
		CREATE TABLE c (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES p (u) ON DELETE CASCADE)
		INSERT INTO c VALUES (1, 1), (2, 9)
		SET foreign_key_checks = 1
		INSERT INTO c VALUES (3, 1) => ! 1452 c_ibfk_1
		INSERT INTO c VALUES (3, NULL)
		CREATE TABLE p (id INT PRIMARY KEY, u INT, UNIQUE KEY (u))
		INSERT INTO p VALUES (1, 1), (2, 2)
		INSERT INTO c VALUES (4, 2)
		ALTER TABLE c ADD x INT NOT NULL
		DELETE FROM p WHERE id = 2
		SET foreign_key_checks = 0
		DELETE FROM p
		TRUNCATE p
		DROP TABLE p
		SELECT id FROM c ORDER BY id => 1; 2; 3
		SET foreign_key_checks = 1
		DROP TABLE c`,
	"strings that ignore case": `
		CREATE TABLE p (s VARCHAR(9) COLLATE utf8mb4_general_ci PRIMARY KEY)
		CREATE TABLE c (id INT PRIMARY KEY, s VARCHAR(9) COLLATE utf8mb4_general_ci, FOREIGN KEY (s) REFERENCES p (s) ON UPDATE CASCADE ON DELETE SET NULL)
		INSERT INTO p VALUES ('one'), ('two')
		INSERT INTO c VALUES (1, 'ONE'), (2, 'Two')
		INSERT INTO c VALUES (3, 'three') => ! 1452 FOREIGN KEY (~s~) REFERENCES ~p~ (~s~)
		UPDATE p SET s = 'Uno' WHERE s = 'one'
		UPDATE p SET s = 'TWO' WHERE s = 'two'
		SELECT * FROM c ORDER BY id => 1 Uno; 2 TWO
		SELECT * FROM c WHERE s = 'uno' => 1 Uno
		ALTER TABLE p ADD x INT NOT NULL FIRST
		ALTER TABLE c ADD x INT NOT NULL
		DELETE FROM p WHERE s = 'uno'
		SELECT id, s FROM c ORDER BY id => 1 NULL; 2 TWO
		DROP TABLE c, p`,
	"changes of the tables": `
		CREATE TABLE p (id INT PRIMARY KEY, u INT, s VARCHAR(5), UNIQUE KEY by_u (u))
		CREATE TABLE c (p INT, s VARCHAR(5))
		CREATE TABLE bad (p INT, FOREIGN KEY (p) REFERENCES nothing (id)) => ! 0
		CREATE TABLE bad (p BIGINT, FOREIGN KEY (p) REFERENCES p (id)) => ! 0
		INSERT INTO p VALUES (1, 1, 'a')
		INSERT INTO c VALUES (1, 'a'), (2, 'b')
		ALTER TABLE c ADD CONSTRAINT k FOREIGN KEY (p) REFERENCES p (u) => ! 1452 Cannot add or update a child row
		SELECT count(*) FROM information_schema.statistics WHERE table_name IN ('c', 'bad') => 0
		DELETE FROM c WHERE p = 2
		ALTER TABLE c ADD CONSTRAINT k FOREIGN KEY (p) REFERENCES p (u)
		CREATE INDEX better ON c (p, s)
		SELECT DISTINCT index_name FROM information_schema.statistics WHERE table_name = 'c' => better
		DROP TABLE p => ! 0 foreign key constraint
		DROP INDEX by_u ON p => ! 1553
		DROP INDEX better ON c => ! 1553
		ALTER TABLE p DROP u => ! 0 foreign key
		ALTER TABLE p MODIFY u BIGINT => ! 0 foreign key
		ALTER TABLE c MODIFY p BIGINT => ! 0 foreign key
		ALTER TABLE p MODIFY s VARCHAR(3) NOT NULL
		ALTER TABLE c MODIFY s VARCHAR(3) NOT NULL
		ALTER TABLE p RENAME COLUMN u TO v
		ALTER TABLE c CHANGE p q INT
		RENAME TABLE p TO mother, c TO child
		INSERT INTO child VALUES (2, 'b') => ! 1452 FOREIGN KEY (~q~) REFERENCES ~mother~ (~v~)
		DELETE FROM mother => ! 1451 ~child~
		ALTER TABLE child DROP FOREIGN KEY other => ! 1091
		ALTER TABLE child DROP FOREIGN KEY k
		ALTER TABLE child ADD CONSTRAINT again FOREIGN KEY (q) REFERENCES mother (id)
		ALTER TABLE child DROP CONSTRAINT again
		DROP TABLE mother
		DROP TABLE child`,
}

func TestForeignKeys(t *testing.T) {
	everywhere(t, func(s *testServer) {
		for _, script := range keyScripts {
			for _, direct := range []bool{true, false} {
				c := s.connect()
				if !direct {
					c.indirect()
				}
				c.playKeys(strings.ReplaceAll(script, "~", "`"))
				c.expect("SHOW TABLES", "")
			}
		}
	})
}

func TestForeignKeysWhereMariaDBDiffersFromMySQL(t *testing.T) {
	embedded(t).playKeys(`
		CREATE TABLE p (id INT PRIMARY KEY, n INT, s VARCHAR(9) UNIQUE, KEY (n))
		CREATE TABLE c (p INT, FOREIGN KEY (p) REFERENCES p (n)) => ! 6125 Missing unique key
		CREATE TABLE c (s VARCHAR(5), FOREIGN KEY (s) REFERENCES p (s) ON UPDATE CASCADE) => ! 1235 shorter string
		CREATE TABLE c (p INT CHECK (p > 0), FOREIGN KEY (p) REFERENCES p (id) ON UPDATE CASCADE) => ! 1235 an action
		CREATE TABLE c (p INT, FOREIGN KEY (p) REFERENCES p (id))
		CREATE TABLE other (s VARCHAR(5) COLLATE utf8mb4_general_ci PRIMARY KEY)
		ALTER TABLE c ADD s VARCHAR(5) COLLATE utf8mb4_general_ci, ADD FOREIGN KEY (s) REFERENCES other (s)
		ALTER TABLE other RENAME COLUMN s TO t => ! 1553 drop that first
		ALTER TABLE c RENAME COLUMN s TO t
		INSERT INTO other (s) VALUES ('a')
		INSERT INTO c (t) VALUES ('A')
		INSERT INTO c (t) VALUES ('b') => ! 1452 c_ibfk_2
		DROP TABLE p, other => ! 3730 Cannot drop table 'p' referenced by a foreign key constraint 'c_ibfk_1' on table 'c'.
		DROP TABLE other, p, c`)
}
