package main

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

func TestStatementsAreSplit(t *testing.T) {
	for script, want := range map[string][]string{
		"a; b\nc;":                                {"a", "b\nc"},
		"a ';' \";\" 'it''s\n;' b":                {"a ';' \";\" 'it''s\n;' b"},
		"a -- ; '\nb /* ;\n; */ c;;":              {"a \nb \n  c"},
		`E'''\';'; date'\'; $$;'$$; $a$$$;$a$ $1`: {`E'''\';'`, `date'\'`, `$$;'$$`, `$a$$$;$a$ $1`},
		"select 0\nselect 1;EXPLAIN\nselect 2":    {"select 0", "select 1", "EXPLAIN\nselect 2"},
		"select 1 union\nselect (\nselect 2)":     {"select 1 union\nselect (\nselect 2)"},
		"tables\nselect a from\ntables":           {"tables", "select a from\ntables"},
	} {
		var s splitter
		var whole []statement
		for line := range strings.SplitSeq(script, "\n") {
			whole = append(whole, s.add(line)...)
		}
		var got []string
		for _, statement := range append(whole, s.flush()...) {
			got = append(got, statement.text)
		}
		check.Equal(t, got, want)
	}
}

func TestScriptOnStandardInput(t *testing.T) {
	enter(t)
	piped(t, orders, exitOK, "import", "-", "--table", "orders")
	piped(t, `{"id": 5}`, exitOK, "import", "-", "--table", "orders", "--append")
	const script = "SELECT count(*) AS n\nFROM orders;\nSELECT max(id) AS last FROM orders"
	check.Equal(t, piped(t, script, exitOK, "query", "--format", "csv"), "n\n5\nlast\n5\n")
	contains(t, piped(t, "SELECT missing FROM orders;\n"+script, exitFailure, "query"), "missing")
}

// typed gives keys to a prompt, and returns its results and all else that it shows.
func typed(t *testing.T, db *kivi.DB, keys string) (results, screen string) {
	var stdout, stderr strings.Builder
	s := &session{db: db, options: render.Options{Format: render.CSV}, console: &console{stdout: &stdout, stderr: &stderr}}
	p := &prompt{session: s, history: loadHistory(), resize: func() {}}
	check.OK(t, p.run(t.Context(), strings.NewReader(keys)))
	return stdout.String(), stderr.String()
}

func TestPrompt(t *testing.T) {
	enter(t)
	t.Setenv("HOME", t.TempDir())
	exits(t, exitOK, "import", "orders.csv")
	db, err := engine.Open("data", engine.Options{})
	check.OK(t, err)
	defer func() { check.OK(t, db.Close()) }()

	const up, ctrlD = "\x1b[A", "\x04"
	results, screen := typed(t, db, "SELECT abandoned\rFROM\x03SELECT missing FROM orders;\rSELECT count(*) AS n\rFROM orders;\r"+up+"\r"+ctrlD)
	check.Equal(t, results, "n\n4\nn\n4\n")
	contains(t, screen, "kivi> ", "  ... ", `"missing"`, "Time: ")

	results, _ = typed(t, db, up+"\rexit\rSELECT id FROM orders;\r")
	check.Equal(t, results, "n\n4\n")
	check.Equal(t, loadHistory().entries, []string{"SELECT missing FROM orders;", "SELECT count(*) AS n FROM orders;"})
}

func TestNamesAndValuesCannotDriveTheTerminal(t *testing.T) {
	enter(t)
	const hostile = "\x1b]0;title\a\u009b2J\u202e"
	check.OK(t, os.WriteFile("t.csv", []byte(hostile+",n\n "+hostile+",1\n"), 0o600))
	for _, args := range [][]string{
		{"import", "t.csv", "--key", hostile}, {"import", "t.csv", "--append"}, {"import", "t.csv", "--table", "u", "--json"},
		{"tables"}, {"tables", "--json"}, {"query", "SELECT * FROM t"}, {"query", "SELECT * FROM t", "--json"},
	} {
		var shown strings.Builder
		run(t.Context(), args, nil, &shown, &shown)
		if contains(t, shown.String(), "0;title"); strings.ContainsAny(shown.String(), "\x1b\a\u009b\u202e") {
			t.Errorf("kivi %q shows %q", args, &shown)
		}
	}
}

func TestTablesShowIndexesAndExpiry(t *testing.T) {
	enter(t)
	db, err := engine.Open("data", engine.Options{})
	check.OK(t, err)
	check.OK(t, db.CreateTable(t.Context(), kivi.Schema{
		Name: "visits", Columns: []kivi.Column{{Name: "page", Type: kivi.String}, {Name: "at", Type: kivi.Timestamp}},
		Indexes: []kivi.Index{{Name: "by_page", Columns: []string{"page", "at"}, Unique: true}}, Expiry: kivi.Expiry{Column: "at", After: time.Hour},
	}))
	check.OK(t, db.Close())
	contains(t, exits(t, exitOK, "tables"), "visits: unique index by_page on (page, at)\n", "visits: rows expire 1h0m0s after at\n")
	report := decode[[]tableReport](t, "tables")[0]
	check.Equal(t, report.Indexes, []indexReport{{"by_page", []string{"page", "at"}, true}})
	check.Equal(t, report.Expiry, &expiryReport{Column: "at", AfterSeconds: 3600})
}

func TestEndlessStatementIsRefused(t *testing.T) {
	enter(t)
	exits(t, exitOK, "import", "orders.csv")
	contains(t, piped(t, "SELECT '"+strings.Repeat(strings.Repeat("x", 1<<20)+"\n", 17), exitFailure, "query"), "more than 16 MiB")
}
