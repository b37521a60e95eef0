// Package ingest loads CSV and Parquet files into new tables.
//
// [Open] turns a file into a [Source]: columns of settled types, and rows that
// can be read more than once. A Parquet file declares its types. A CSV file is
// read through once to find them, so that the last value of a column counts as
// much as the first, and what is not plainly a number or a date stays text.
// [Load] then streams a Source into a table, a batch to a transaction, and
// drops the table if it can't finish. [File] does both.
//
// Memory does not grow with the file. Whatever is skipped, renamed or cut on
// the way is told in a notice, and a value that could mean two things is an error.
package ingest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/value"
)

// Options says how a file becomes a table. The zero value guesses everything.
type Options struct {
	// Table is the name of the new table. By default it is made from the name of the file.
	Table string
	// Key names the key's columns. Without it, rows get a hidden key in file order.
	Key []string
	// Types sets the types of some columns, by name.
	Types map[string]Type
	// Text reads the columns that Types does not name as text.
	Text bool
	// Progress, unless it is nil, hears how far each stage has come.
	Progress Progress
}

// Progress hears that so much of a stage's total is done. Calls never overlap.
type Progress func(stage string, done, total int64)

// Report calls p, unless it is nil.
func (p Progress) Report(stage string, done, total int64) {
	if p != nil {
		p(stage, done, total)
	}
}

// Result describes a finished import.
type Result struct {
	Schema  kivi.Schema
	Rows    int64
	Notices []string
}

// File loads the file at path into a new table.
func File(ctx context.Context, db *kivi.DB, path string, options Options) (Result, error) {
	source, err := Open(ctx, path, options)
	if err != nil {
		return Result{}, err
	}
	return Load(ctx, db, source, options)
}

// Visit takes one row and its place in the source. The row is valid only during the call.
type Visit func(place int64, row []value.Value) error

// A Source is a known number of typed rows.
type Source struct {
	// Name and Unit make up a place in a message: "orders.csv line 7".
	Name, Unit string
	Columns    []kivi.Column
	Rows       int64
	// Scan visits the rows in order, and stops at the first error.
	Scan func(Visit) error
	// Notices is complete once Scan has finished.
	Notices []string
}

func (s *Source) notice(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(s.Notices, text) {
		s.Notices = append(s.Notices, text)
	}
}

func (s *Source) rowError(place int64, cause error) error {
	return fmt.Errorf("%s %s %d: %w", s.Name, s.Unit, place, cause)
}

func (s *Source) cellError(place int64, column int, cause error) error {
	return fmt.Errorf("%s %s %d, column %q: %w", s.Name, s.Unit, place, s.Columns[column].Name, cause)
}

// Open finds the format, the columns and the types of a file. It leaves nothing open.
func Open(ctx context.Context, path string, options Options) (*Source, error) {
	head, err := readHead(path)
	if err != nil {
		return nil, err
	}
	extension := strings.ToLower(filepath.Ext(path))
	read := openCSV
	if extension == ".parquet" || bytes.HasPrefix(head, []byte("PAR1\x15")) {
		read = openParquet
	}
	for _, f := range foreignFormats {
		if f.magic != "" && bytes.HasPrefix(head, []byte(f.magic)) || slices.Contains(f.extensions, extension) {
			return nil, fmt.Errorf("%s is %s, and only CSV and Parquet can be imported; %s", path, f.name, f.remedy)
		}
	}
	source, err := read(ctx, path, options)
	if err == nil {
		_, err = source.findKey(options.Key)
	}
	return source, err
}

// foreignFormats would otherwise be taken for strange CSV.
var foreignFormats = []struct {
	name, remedy, magic string
	extensions          []string
}{
	{"compressed with gzip", "unpack it first", "\x1f\x8b", nil},
	{"compressed with zstd", "unpack it first", "\x28\xb5\x2f\xfd", nil},
	{"a workbook or a zip archive", "save the sheet as CSV, or unpack it", "PK\x03\x04", nil},
	{"an old Excel workbook", "save the sheet as CSV", "\xd0\xcf\x11\xe0", nil},
	{"Arrow", "convert it first", "ARROW1\x00", []string{".arrow", ".arrows", ".feather"}},
	{"JSON", "convert it first", "", []string{".json", ".jsonl", ".ndjson"}},
}

// readHead returns the first bytes of a file that can be read more than once.
func readHead(path string) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s: %w; check the path", path, fs.ErrNotExist)
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, fmt.Errorf("%s is a directory; name a file in it", path)
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is a pipe or a device, which can't be read twice; save it to a file first", path)
	case info.Size() == 0:
		return nil, fmt.Errorf("%s is empty; export it again", path)
	}
	var head []byte
	err = withFile(path, func(f *os.File, _ int64) (err error) {
		head, err = io.ReadAll(io.LimitReader(f, 8))
		return err
	})
	return head, err
}

func withFile(path string, read func(f *os.File, size int64) error) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err == nil {
		err = read(f, info.Size())
	}
	return errors.Join(err, f.Close())
}
