//go:build gms_pure_go

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func (r running) refuses(t *testing.T, statement, complaint string, args ...string) {
	t.Helper()
	if _, err := r.tool(t, statement, "mariadb", append(args, "kivi")...); err == nil || !strings.Contains(err.Error(), complaint) {
		t.Errorf("%s: got %v, want %s", statement, err, complaint)
	}
}

func TestMariaDBClient(t *testing.T) {
	dir, file := t.TempDir(), filepath.Join(t.TempDir(), "pets.csv")
	check.OK(t, os.WriteFile(file, []byte("10,\"Rex, the dog\",2\n11,Tom,\\N\n"), 0o600))
	server := start(t, dir)
	// Each is a connection of its own.
	for _, c := range []struct{ statements, want string }{
		{"SHOW DATABASES LIKE 'k%'; USE kivi; SELECT database(), @@version_comment LIMIT 1", "kivi\nkivi\tKiVi\n"},
		{"CREATE TABLE owners (id INT PRIMARY KEY, name VARCHAR(20)); INSERT INTO owners VALUES (1, 'Zoë'), (2, 'Al'); SELECT row_count()", "2\n"},
		{"CREATE TABLE pets (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(20) NOT NULL, owner INT, KEY (owner)); SHOW TABLES", "owners\npets\n"},
		{"DESCRIBE pets", "id\tint\tNO\tPRI\tNULL\tauto_increment\nname\tvarchar(20)\tNO\t\tNULL\t\nowner\tint\tYES\tMUL\tNULL\t\n"},
		{"INSERT INTO pets (name, owner) VALUES ('Kiwi', 1), ('Moa', 1); SELECT last_insert_id()", "1\n"},
		{"LOAD DATA LOCAL INFILE '" + file + "' INTO TABLE pets FIELDS TERMINATED BY ',' ENCLOSED BY '\"'; SELECT name, owner FROM pets WHERE id > 2 ORDER BY id", "Rex, the dog\t2\nTom\tNULL\n"},
		{"SELECT o.name, count(*) FROM pets p JOIN owners o ON o.id = p.owner GROUP BY o.name ORDER BY 2", "Al\t1\nZoë\t2\n"},
		{"BEGIN; DELETE FROM pets; SELECT count(*) FROM pets; ROLLBACK; SELECT count(*) FROM pets", "0\n4\n"},
		{"CREATE VIEW v AS SELECT id FROM pets; BEGIN; DELETE FROM pets; SELECT count(*) FROM v; ROLLBACK; SELECT count(*) FROM v", "0\n4\n"},
		{"PREPARE named FROM 'SELECT name FROM pets WHERE id = ?'; SET @id = 2; EXECUTE named USING @id", "Moa\n"},
		{"/*M!100616 SET NOTE_VERBOSITY=0 */; SELECT '/*M! a */', 1 /*M! + 1 */, 1 /*! + 1 */", "/*M! a */\t1\t2\n"},
		{"DELIMITER //\nSELECT 1; SELECT 2//", "1\n2\n"},
		{"SELECT name FROM owners WHERE id = 1\\G", "*************************** 1. row ***************************\nZoë\n"},
		{"SET autocommit = 0; DELETE FROM owners WHERE id = 2", ""},
		{"SELECT count(*) FROM owners", "2\n"},
	} {
		sameLines(t, c.statements, server.ask(t, c.statements, "--local-infile"), c.want)
	}
	if status := server.ask(t, "status"); !strings.Contains(status, "Current database:\tkivi") || !strings.Contains(status, "root@") {
		t.Errorf("the status is %s", status)
	}
	server.refuses(t, "INSERT INTO owners VALUES (3, 'new'), (1, 'again')", "ERROR 1062 (23000)")
	server.refuses(t, "SELECT * FROM nothing", "ERROR 1146 (42S02)")
	server.refuses(t, "SELEC 1", "ERROR 1064 (42000)")
	server.refuses(t, "USE other", "ERROR 1049")
	server.refuses(t, "SELECT 1", "ERROR 1045 (28000)", "--user=other")
	server.refuses(t, "SELECT 1", "ERROR 1045 (28000)", "--password=guess")

	server.stop()
	server = start(t, dir)
	sameLines(t, "the rows after a restart", server.ask(t, "INSERT INTO pets (name) VALUES ('Emu'); SELECT max(id), count(*) FROM pets; SELECT count(*) FROM owners"), "12\t5\n2\n")
	sameLines(t, "the types after a restart", server.ask(t, "DESCRIBE owners"), "id\tint\tNO\tPRI\tNULL\t\nname\tvarchar(20)\tYES\t\tNULL\t\n")
}
