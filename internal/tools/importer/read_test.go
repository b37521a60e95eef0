package importer

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func writeFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func publicData(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("KIVI_DATA")
	if dir == "" {
		t.Skip("KIVI_DATA is not set")
	}
	return filepath.Join(dir, name)
}

// A table is a whole file as text: "name type" for each column, and "value|value" for each row.
type table struct {
	columns string
	rows    []string
	notices string
}

func read(t testing.TB, path string, options Options) (r table, err error) {
	source, err := Open(t.Context(), path, options)
	if err != nil {
		return r, err
	}
	var columns []string
	for _, c := range source.Columns {
		columns = append(columns, c.Name+" "+ValueType(c).String())
	}
	defer source.Close()
	err = source.Scan(t.Context(), func(b Batch) error {
		texts := make([]string, len(b.Columns))
		for row := range b.Len {
			for i := range b.Columns {
				v := &b.Columns[i]
				if texts[i] = v.Value(row).String(); v.Type != ValueType(source.Columns[i]) || v.Len != b.Len {
					t.Errorf("%d values of %s in %d rows of the column %s", v.Len, v.Type, b.Len, columns[i])
				}
			}
			r.rows = append(r.rows, strings.Join(texts, "|"))
		}
		return nil
	})
	if err == nil && int64(len(r.rows)) != source.Rows {
		t.Errorf("%d rows were promised, and %d read", source.Rows, len(r.rows))
	}
	r.columns, r.notices = strings.Join(columns, ", "), strings.Join(source.Notices, "\n")
	return r, err
}

// expect wants a notice that holds want.notices, or none if that is empty.
func expect(t *testing.T, path string, options Options, want table) {
	t.Helper()
	got, err := read(t, path, options)
	must(t, err)
	if got.columns != want.columns || !slices.Equal(got.rows, want.rows) {
		t.Errorf("got  %s %.20q\nwant %s %.20q", got.columns, got.rows, want.columns, want.rows)
	}
	if !strings.Contains(got.notices, want.notices) || want.notices == "" && got.notices != "" {
		t.Errorf("the notices are %q, want %q", got.notices, want.notices)
	}
}

func expectError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got the error %v, want one with %q", err, part)
		}
	}
}

func types(t testing.TB, settings ...string) Options {
	options := Options{Types: map[string]Type{}}
	for _, setting := range settings {
		column, name, _ := strings.Cut(setting, "=")
		parsed, err := ParseType(name)
		must(t, err)
		options.Types[column] = parsed
	}
	return options
}
