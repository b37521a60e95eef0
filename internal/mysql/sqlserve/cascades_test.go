//go:build gms_pure_go

package sqlserve

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestForeignKeysAgreeWithMariaDB(t *testing.T) {
	c := comparison{T: t, kivi: embedded(t).conn, reference: startReference(t)}
	for _, script := range keyScripts {
		c.reference.playKeys(strings.ReplaceAll(script, "~", "`"))
	}
	for seed := range uint64(*statementCount / 250) {
		c.runFamily(*firstSeed + seed)
	}
}

// runFamily writes at random to a chain of three tables, of which the last also refers to itself, and compares all three after each write.
func (c *comparison) runFamily(seed uint64) {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 1))}
	actions := func() string {
		return "ON DELETE " + g.one("CASCADE", "CASCADE", "SET NULL", "RESTRICT") + " ON UPDATE " + g.one("CASCADE", "CASCADE", "SET NULL", "NO ACTION")
	}
	c.both("DROP TABLE IF EXISTS t2, t1, t0", "CREATE TABLE t0 (id INT PRIMARY KEY, a INT UNIQUE, b INT)",
		"CREATE TABLE t1 (id INT PRIMARY KEY, a INT, b INT, FOREIGN KEY (a) REFERENCES t0 ("+g.one("id", "a")+") "+actions()+")",
		"CREATE TABLE t2 (id INT PRIMARY KEY, a INT, b INT, FOREIGN KEY (a) REFERENCES t1 (id) "+actions()+
			", FOREIGN KEY (b) REFERENCES t2 (id) ON DELETE "+g.one("CASCADE", "SET NULL")+")")
	number := func() string { return g.one("1", "2", "3", "4", "5") }
	row := func() string {
		return fmt.Sprintf("(%s, %s, %s)", number(), g.one(number(), number(), "NULL"), g.one(number(), "NULL"))
	}
	for range 250 {
		table := g.one("t0", "t1", "t2")
		text := g.one(
			"INSERT INTO "+table+" VALUES "+row(), "INSERT IGNORE INTO "+table+" VALUES "+row()+", "+row()+", "+row(),
			"INSERT IGNORE INTO "+table+" VALUES "+row()+", "+row(), "REPLACE INTO t1 VALUES "+row(),
			"UPDATE "+table+" SET "+g.one("id", "a")+" = "+number()+" WHERE id = "+number(),
			"UPDATE "+table+" SET "+g.one("id", "a")+" = 6 - id WHERE id >= "+number()+" ORDER BY id",
			"DELETE FROM "+table+" WHERE id "+g.one("=", "=", ">=")+" "+number()+" ORDER BY id",
			g.one("BEGIN", "COMMIT", "SAVEPOINT s", "SAVEPOINT s", "ROLLBACK TO s", "ROLLBACK TO s"),
		)
		if strings.HasPrefix(text, "SAVEPOINT") {
			c.both("BEGIN")
		}
		s := generated{text: text, written: "(SELECT 0 AS n, t0.* FROM t0 UNION ALL SELECT 1, t1.* FROM t1 UNION ALL SELECT 2, t2.* FROM t2) AS every"}
		got, want := c.kivi.answer(s), c.reference.answer(s)
		// Which of two errors comes first is not fixed.
		if got.err != nil && want.err != nil && (got.code() == 1062 || want.code() == 1062 || want.code() == 1305) {
			got.err = want.err
		}
		if !got.agrees(want) {
			c.Fatalf("seed %d: %s\n got %s\nwant %s", seed, text, got.beside(want), want.beside(got))
		}
	}
	c.both("COMMIT")
}
