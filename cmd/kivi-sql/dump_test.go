//go:build gms_pure_go

package main

import (
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// madeInGo returns a directory with a table that SQL has not declared.
func madeInGo(t *testing.T) string {
	dir := t.TempDir()
	db, err := engine.Open(dir, engine.Options{})
	check.OK(t, err)
	check.OK(t, db.CreateTable(t.Context(), kivi.Schema{Name: "native", Key: []string{"name"}, Columns: []kivi.Column{
		{Name: "name", Type: kivi.String}, {Name: "n", Type: kivi.Int64}, {Name: "x", Type: kivi.Float64}, {Name: "flag", Type: kivi.Bool},
		{Name: "note", Type: kivi.String}, {Name: "raw", Type: kivi.Bytes}, {Name: "at", Type: kivi.Timestamp},
	}}))
	at := time.Date(2024, 2, 29, 1, 2, 3, 4000, time.UTC)
	check.OK(t, db.Update(t.Context(), func(tx *kivi.Txn) (err error) {
		// Most of MySQL's collations would take some of these keys for the same.
		for i, name := range []string{"", "E", "e", "e ", "é"} {
			if err == nil {
				err = tx.Insert("native", name, i, 0.5, i%2 == 1, "it's\\", []byte{0xff, 0, '\''}, at)
			}
		}
		return err
	}))
	check.OK(t, db.Close())
	return dir
}

const (
	// The long row goes beyond a packet of the dump.
	longRow   = "CREATE TABLE long_rows (body MEDIUMTEXT, raw MEDIUMBLOB); INSERT INTO long_rows VALUES (REPEAT('é''', 400000), unhex(REPEAT('00fe5c27', 300000)));"
	otherRows = "SELECT hex(name), n, x, flag, note, hex(raw), at FROM native ORDER BY name; SELECT body = REPEAT('é''', 400000), raw = unhex(REPEAT('00fe5c27', 300000)) FROM long_rows;"
	goTail    = "\tit's\\\\\tFF0027\t2024-02-29 01:02:03.000004\n"
	otherWant = "\t0\t0.5\t0" + goTail + "45\t1\t0.5\t1" + goTail + "65\t2\t0.5\t0" + goTail + "6520\t3\t0.5\t1" + goTail + "C3A9\t4\t0.5\t0" + goTail + "1\t1\n"
)

func (r running) dump(t *testing.T, flags ...string) string {
	t.Helper()
	text, err := r.tool(t, "", "mariadb-dump", append(flags, "kivi")...)
	check.OK(t, err)
	text, _, complete := strings.Cut(text, "-- Dump completed")
	if !complete {
		t.Fatal("the dump is cut short")
	}
	return text
}

func TestDumpAndRestore(t *testing.T) {
	origin := start(t, madeInGo(t))
	origin.ask(t, testdata(t, "tables.sql")+longRow)
	// rows.txt is what MariaDB answers.
	queries, want := testdata(t, "rows.sql")+otherRows, testdata(t, "rows.txt")+otherWant
	sameLines(t, "the rows", origin.ask(t, queries), want)
	// Each restore but the first replaces the tables of the last.
	restored := start(t, t.TempDir())
	for _, flags := range [][]string{nil, {"--single-transaction"}, {"--hex-blob", "--complete-insert", "--routines", "--events", "--databases"}} {
		dump := origin.dump(t, flags...)
		restored.ask(t, dump)
		sameLines(t, "the rows restored from a dump "+strings.Join(flags, " "), restored.ask(t, queries), want)
		sameLines(t, "the second dump "+strings.Join(flags, " "), restored.dump(t, flags...), dump)
		restored.checkRules(t)
	}
}

func TestRestoreOfMariaDBsDump(t *testing.T) {
	server := start(t, t.TempDir())
	server.ask(t, testdata(t, "mariadb-dump.sql"))
	sameLines(t, "the rows", server.ask(t, testdata(t, "rows.sql")), testdata(t, "rows.txt"))
	server.checkRules(t)
}

// checkRules tries the counters, defaults, unique keys and checks of tables.sql.
func (r running) checkRules(t *testing.T) {
	t.Helper()
	sameLines(t, "new rows", r.ask(t, "INSERT INTO numbers () VALUES (); SELECT id, flag, medium, price FROM numbers WHERE id > 4;"+
		"INSERT INTO `odd texts` (`select`) VALUES ('new'); SELECT id, code, size, tags FROM `odd texts` WHERE `select` = 'NEW'"), "6\t1\t-7\t9.99\n104\t\tsmall\tb,c\n")
	r.refuses(t, "INSERT INTO numbers (big) VALUES (0)", "ERROR 1062 (23000)")
	r.refuses(t, "INSERT INTO `odd texts` (`select`) VALUES ('IT''S')", "ERROR 1062 (23000)")
	r.refuses(t, "UPDATE `odd texts` SET code = 'bad'", "ERROR 3819")
}
