package importer

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

var (
	errManyColumns = fmt.Errorf("there are more than %d columns, which is the limit of a table", schema.MaxColumns)
	errLongName    = fmt.Errorf("the name of a column is longer than %d bytes", schema.MaxNameBytes)
)

func isLongName(name string) bool { return len(strings.TrimSpace(name)) > schema.MaxNameBytes }

// TableName makes a name from a file's: flights-3m.parquet gives flights_3m.
func TableName(path string) string {
	if path == Stdin {
		return "stdin"
	}
	base := unpackedName(filepath.Base(path))
	words := strings.FieldsFunc(strings.TrimSuffix(base, filepath.Ext(base)), func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !unicode.IsMark(r) && r != '_'
	})
	name := strings.Join(words, "_")
	if name == "" || isDigit(name[0]) {
		return "t_" + name
	}
	return name
}

// nameColumns gives s a column for each name in a header. Queries ignore case, so the names are made unique regardless of case.
func (s *Source) nameColumns(header []string) {
	s.Columns = nil
	inHeader, taken := map[string]bool{}, map[string]bool{}
	// suffixes has the last number that was tried for each stem.
	suffixes := map[string]int{}
	for _, given := range header {
		inHeader[strings.ToLower(strings.TrimSpace(given))] = true
	}
	for i, given := range header {
		given = strings.TrimSpace(given)
		name := given
		if given == "" || taken[strings.ToLower(given)] {
			stem := given
			if given == "" {
				stem = fmt.Sprintf("column%d", i+1)
			}
			name = stem
			for n := max(suffixes[stem], 2); inHeader[strings.ToLower(name)] || taken[strings.ToLower(name)]; n++ {
				name, suffixes[stem] = fmt.Sprintf("%s_%d", stem, n), n
			}
		}
		taken[strings.ToLower(name)] = true
		s.Columns = append(s.Columns, kivi.Column{Name: name, Type: kivi.String})
	}
}

// noticeRenames tells which columns nameColumns could not name as the header does.
func (s *Source) noticeRenames(header []string) {
	for i, c := range s.Columns {
		if c.Name != strings.TrimSpace(header[i]) {
			s.notice("column %d has no name of its own, and is called %q", i+1, c.Name)
		}
	}
}

// position finds a column as a table does: by its exact name, or else by one that differs only in case.
func position(columns []kivi.Column, name string) int {
	if i := slices.IndexFunc(columns, func(c kivi.Column) bool { return c.Name == name }); i >= 0 {
		return i
	}
	return slices.IndexFunc(columns, func(c kivi.Column) bool { return strings.EqualFold(c.Name, name) })
}

func listNames(columns []kivi.Column) string {
	const mostListed = 20
	var names []string
	for _, c := range columns[:min(len(columns), mostListed)] {
		names = append(names, c.Name)
	}
	if len(columns) > mostListed {
		names = append(names, "...")
	}
	return strings.Join(names, ", ")
}

// find returns the position of the column that a flag names.
func (s *Source) find(flag, name string) (int, error) {
	if i := position(s.Columns, strings.TrimSpace(name)); i >= 0 {
		return i, nil
	}
	return 0, fmt.Errorf("%s has no column %q; give %s one of: %s", s.Name, name, flag, listNames(s.Columns))
}

// findKey returns the positions of the columns that --key names.
func (s *Source) findKey(names []string) (positions []int, err error) {
	positions = make([]int, len(names))
	for i := 0; i < len(names) && err == nil; i++ {
		positions[i], err = s.find("--key", names[i])
	}
	return positions, err
}
