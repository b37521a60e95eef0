package main

import (
	"os"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow/ipc"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestArrowStreamsAndFiles(t *testing.T) {
	enter(t)
	exits(t, exitOK, "import", "orders.csv")
	want := exits(t, exitOK, "query", "SELECT * FROM orders", "--format", "csv")
	for _, c := range []struct {
		name           string
		flags          []string
		isFile, notice bool
	}{
		{"a.arrow", nil, false, true},
		{"b.arrows", nil, false, false},
		{"c.feather", nil, true, false},
		{"d.arrow", []string{"--format", "feather"}, true, false},
	} {
		var stdout, stderr strings.Builder
		check.Equal(t, run(t.Context(), append([]string{"query", "SELECT * FROM orders", "-o", c.name}, c.flags...), nil, &stdout, &stderr), exitOK)
		check.Equal(t, strings.Contains(stderr.String(), "is an Arrow IPC stream"), c.notice)
		content, err := os.ReadFile(c.name)
		check.OK(t, err)
		_, err = ipc.NewFileReader(strings.NewReader(string(content)))
		check.Equal(t, err == nil, c.isFile)
		exits(t, exitOK, "import", c.name)
		check.Equal(t, exits(t, exitOK, "query", "SELECT * FROM "+c.name[:1], "--format", "csv"), want)
	}
	file := exits(t, exitOK, "query", "SELECT id, id FROM orders LIMIT 1", "--format", "feather")
	piped(t, file, exitOK, "import", "-")
	check.Equal(t, exits(t, exitOK, "query", "SELECT * FROM stdin", "--format", "csv"), "id,id_2\n1,1\n")
}
