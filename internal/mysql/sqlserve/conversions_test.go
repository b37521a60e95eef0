//go:build gms_pure_go

package sqlserve

import (
	"io"
	"strings"
	"testing"

	driver "github.com/go-sql-driver/mysql"
)

func TestColumnsAreDescribedAsMySQLDoes(t *testing.T) {
	s := embedded(t)
	s.do(`CREATE TABLE t (id INT PRIMARY KEY AUTO_INCREMENT, s VARCHAR(5) COLLATE utf8mb4_general_ci DEFAULT 'it''s', e ENUM('a', 'b') DEFAULT 'b',
		n DECIMAL(5,2) DEFAULT 1.5, d DATE DEFAULT '2001-02-03', at DATETIME(3) DEFAULT now(3) ON UPDATE now(3), g INT AS (n + 1) STORED, x INT DEFAULT NULL,
		UNIQUE (s), KEY (e, n))`)
	const want = "id int NO PRI NULL auto_increment; s varchar(5) YES UNI it's ; e enum('a','b') YES MUL b ; n decimal(5,2) YES  1.50 ; d date YES  2001-02-03 ; " +
		"at datetime(3) YES  CURRENT_TIMESTAMP(3) DEFAULT_GENERATED on update CURRENT_TIMESTAMP(3); g int YES  NULL STORED GENERATED; x int YES  NULL "
	s.expect("DESCRIBE t", want)
	s.expect(`SELECT column_name, column_type, is_nullable, column_key, column_default, extra FROM information_schema.columns
		WHERE table_name = 't' ORDER BY ordinal_position`, want)
	s.expectPart("SHOW FULL COLUMNS FROM t LIKE 's'", "s varchar(5) utf8mb4_general_ci YES UNI it's")
}

func TestLargeIntegersInJSONStayExact(t *testing.T) {
	eitherWay(t, func(s *testServer) {
		s.do("CREATE TABLE t (id INT PRIMARY KEY, j JSON)", `INSERT INTO t VALUES (1, '{"a": 9007199254740993, "b": [18446744073709551615, 1.5]}'), (2, NULL)`,
			"UPDATE t SET j = json_set(j, '$.c', 1) WHERE id = 1", "UPDATE t SET j = '[-9007199254740995]' WHERE id = 2", "ALTER TABLE t MODIFY id BIGINT")
		s.expect("SELECT j FROM t ORDER BY id", `{"a": 9007199254740993, "b": [18446744073709551615, 1.5], "c": 1}; [-9007199254740995]`)
		s.expect("SELECT j->>'$.a', json_extract('[9007199254740993]', '$[0]'), CAST('9007199254740993' AS JSON) FROM t WHERE id = 1", "9007199254740993 9007199254740993 9007199254740993")
		s.do("ALTER TABLE t MODIFY j TEXT", "ALTER TABLE t MODIFY j JSON")
		s.expect("SELECT j FROM t WHERE id = 2", "[-9007199254740995]")
	})
}

func TestChangedColumnsAreConvertedAsMySQLDoes(t *testing.T) {
	s := embedded(t)
	for _, c := range [][4]string{
		{"DATE", "'2020-01-31'", "VARCHAR(30)", "2020-01-31"},
		{"DATETIME(3)", "'2020-01-31 10:00:00.5'", "TEXT", "2020-01-31 10:00:00.500"},
		{"DATETIME(3)", "'2020-01-31 10:00:00.5'", "DATETIME", "2020-01-31 10:00:01"},
		{"DATETIME", "'2020-01-31 10:00:00'", "DATE", "2020-01-31"},
		{"DATE", "'2020-01-31'", "BIGINT", "20200131"},
		{"DECIMAL(5,2)", "1.5", "CHAR(9)", "1.50"},
		{"DECIMAL(5,2)", "2.5", "INT", "3"},
		{"DOUBLE", "1e20", "VARCHAR(30)", "1e20"},
		{"FLOAT", "1.1", "VARCHAR(30)", "1.1"},
		{"VARCHAR(9)", "'a  '", "CHAR(9)", "a"},
		{"ENUM('x', 'y')", "'y'", "VARCHAR(5)", "y"},
		{"ENUM('x', 'y')", "'y'", "INT", "2"},
		{"ENUM('x', 'y')", "'y'", "ENUM('y', 'x')", "y"},
		{"TIME(6)", "'10:11:12.5'", "VARCHAR(30)", "10:11:12.500000"},
	} {
		for _, place := range []string{"", " FIRST"} {
			s.do("CREATE TABLE t (e ENUM('p', 'q'), a "+c[0]+")", "INSERT INTO t VALUES ('q', "+c[1]+")", "ALTER TABLE t MODIFY a "+c[2]+place)
			s.expect("SELECT e, a FROM t", "q "+c[3])
			s.do("DROP TABLE t")
		}
	}
	s.do("CREATE TABLE t (a DECIMAL(2,1))", "INSERT INTO t VALUES (2.5)")
	s.fails("ALTER TABLE t MODIFY a TIME(6)", 1235, "decimal places")
}

func TestStoredColumnsFollowAChange(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (a DECIMAL(4,2), b INT, c DECIMAL(6,2) AS (a + b) STORED, KEY (c))", "INSERT INTO t (a, b) VALUES (1.26, 3)",
		"ALTER TABLE t MODIFY c DECIMAL(6,2) AS (a * b) STORED")
	s.expect("SELECT c FROM t WHERE c = 3.78", "3.78")
	s.do("ALTER TABLE t MODIFY a DECIMAL(4,1) AFTER b")
	s.expect("SELECT * FROM t", "3 1.3 3.90")
}

func TestLoadDataSplitsItsFileAsMySQLDoes(t *testing.T) {
	s := embedded(t)
	s.do("CREATE TABLE t (id INT PRIMARY KEY, s VARCHAR(20) DEFAULT 'none', n INT DEFAULT 7)")
	const csv = `FIELDS TERMINATED BY ',' OPTIONALLY ENCLOSED BY '"'`
	for _, c := range [][3]string{
		{"1,\"a\nb,\",1\n2,\"a \"\"b\"\" c\",2\n3,\"NULL\",NULL\n4,NULL,\\N\n5,\"a\"b\",\n", csv, "1 [a\nb,] 1; 2 [a \"b\" c] 2; 3 [NULL] NULL; 4 NULL NULL; 5 [a\"b] 0"},
		{"1\tNULL\t1\n2\ta\\\tb\\\nc\\N\t2\n1\tagain\t1\n", "", "1 [NULL] 1; 2 [a\tb\ncN] 2"},
		{"1\tcaf\xe9\t1\n", "CHARACTER SET latin1", "1 [café] 1"},
		{"head\r\n5,1\r\n", csv + ` LINES TERMINATED BY '\r\n' IGNORE 1 LINES (n, id)`, "1 [none] 5"},
		{"skipped\nx>1\ta\n", "LINES STARTING BY '>' (id, @s) SET s = upper(@s), n = id + 1", "1 [A] 2"},
		{"1,\"a\\", csv, "1 [\"a\\] 0"},
		{"1,a\"\"b,", csv + ` ESCAPED BY '"'`, "1 [a\"b] 0"},
		{"2\n", "(@id) SET id = @id * 2", "4 [none] 7"},
	} {
		driver.RegisterReaderHandler(t.Name(), func() io.Reader { return strings.NewReader(c[0]) })
		s.do("DELETE FROM t", "LOAD DATA LOCAL INFILE 'Reader::"+t.Name()+"' INTO TABLE t "+c[1])
		s.expect("SELECT id, concat('[', s, ']'), n FROM t ORDER BY id", c[2])
	}
	driver.DeregisterReaderHandler(t.Name())
}
