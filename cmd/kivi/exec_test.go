package main

import (
	"io"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

func TestExec(t *testing.T) {
	enter(t)
	contains(t, exits(t, exitOK, "exec", "CREATE TABLE t (id INT PRIMARY KEY, s TEXT); INSERT INTO t VALUES (1, 'a;b'), (2, NULL)"), "2 rows changed")
	check.Equal(t, exits(t, exitOK, "exec", "UPDATE t SET s = 'x' WHERE id = 2 RETURNING *", "--format", "csv"), "id,s\n2,x\n")
	check.Equal(t, exits(t, exitOK, "exec", "DELETE FROM t WHERE id = 9", "--json"), `{"Count":0}`+"\n")
	piped(t, "BEGIN;\nINSERT INTO t\n\nSELECT 3, 'c';\nDELETE FROM t\n\nWHERE id = 2;\ncommit;\nBEGIN; DELETE FROM t; ROLLBACK", exitOK, "exec")
	for script, cause := range map[string]string{
		"BEGIN; DELETE FROM t":                         "no COMMIT",
		"BEGIN; DELETE FROM t; SELECT missing; COMMIT": "missing",
		"BEGIN WORK; DROP TABLE t":                     "before BEGIN",
		"BEGIN\nDELETE FROM t":                         "and then a semicolon",
		"START TRANSACTION ISOLATION LEVEL SERIALIZABLE, READ ONLY; DELETE FROM t": "read-only",
		"SELECT 1;\n-- a\n\nSELECT /*\n*/ missing":                                 "starts on line 4: query line 2",
	} {
		var stderr strings.Builder
		check.Equal(t, run(t.Context(), []string{"exec", script}, nil, io.Discard, &stderr), exitFailure)
		contains(t, stderr.String(), cause)
	}
	contains(t, exits(t, exitFailure, "exec", "COMMIT"), "no transaction is open")
	contains(t, exits(t, exitFailure, "query", "DELETE FROM t"), "kivi exec")
	contains(t, exits(t, exitFailure, "query", "DROP TABLE t"), "kivi exec")
	check.Equal(t, exits(t, exitOK, "query", "FROM t", "--format", "csv"), "id,s\n1,\"a;b\"\n3,c\n")
}

func TestATransactionSpansTheLinesOfThePrompt(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	db, err := engine.Open("", engine.Options{InMemory: true})
	check.OK(t, err)
	defer func() { check.OK(t, db.Close()) }()
	var stdout, stderr strings.Builder
	s := &session{db: db, options: render.Options{Format: render.CSV}, console: &console{stdout: &stdout, stderr: &stderr}, writes: true}
	p := &prompt{session: s, history: loadHistory(), resize: func() {}}
	const keys = "CREATE TABLE t AS FROM range(3);\rBEGIN;\rDELETE FROM t\r\rWHERE range = 1;\rwrong;\rCOMMIT;\rFROM t;\r"
	check.OK(t, p.run(t.Context(), strings.NewReader(keys)))
	check.Equal(t, stdout.String(), "range\n0\n2\n")
	contains(t, stderr.String(), "kivi*> ", "1 row changed", "syntax error")
}
