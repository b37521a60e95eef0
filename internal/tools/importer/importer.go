// Package importer loads CSV, JSON, Parquet and Arrow files into tables.
//
// [Open] turns a file into a [Source]: columns with known types, and batches that can be read more than once. Parquet and Arrow declare
// their types. Text is read through once to infer them, so that the last value of a column counts as much as the first, and what is not
// plainly a number or a date stays text. Both passes cut the text into chunks of whole records, which are parsed on all cores. [Load]
// then gives the batches to one transaction. [File] does both.
//
// Memory does not grow with the file. A notice reports whatever is skipped, renamed or cut, and an ambiguous value is an error.
package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/kivi-engine/kivi"
)

// Stdin is the path that stands for [Options.Stdin].
const Stdin = "-"

// Options says how a file becomes a table. The zero value guesses everything.
type Options struct {
	// Table is the name of the table. By default it is made from the name of the file.
	Table string
	// Append adds the rows to a table that exists, whose columns set the types. It needs [File].
	Append bool
	// Key names the key's columns. Without it, rows get a hidden key in file order.
	Key []string
	// Types sets the types of some columns, by name.
	Types map[string]Type
	// Text reads the columns that Types does not name as text.
	Text bool
	// Encoding is the encoding of a text file that has no byte-order mark.
	Encoding Encoding
	// HeaderLine, unless it is zero, is where the table of a CSV file starts.
	HeaderLine int64
	// NoHeader takes the first row of a CSV file for data.
	NoHeader bool
	// KeepEmptyRows takes a CSV row of bare separators for a row of NULLs.
	KeepEmptyRows bool
	// MemoryBytes, unless it is zero, is the memory budget. A page or a batch of the file may take half of it.
	MemoryBytes int64

	Stdin io.Reader
	// Progress may be nil.
	Progress Progress

	// existing is the table to append to.
	existing *kivi.Schema
}

// Progress is called with how much of a stage's total is done. Calls never overlap.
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

// File loads the file at path into a table.
func File(ctx context.Context, db *kivi.DB, path string, options Options) (_ Result, err error) {
	if options.Append {
		name := cmp.Or(options.Table, TableName(path))
		if options.existing, err = findTable(ctx, db, name); err != nil {
			return Result{}, err
		} else if options.existing == nil {
			return Result{}, fmt.Errorf("there is no table %q to append to; name one with --table, or leave out --append", name)
		}
	}
	source, err := Open(ctx, path, options)
	if err != nil {
		return Result{}, err
	}
	defer source.Close()
	return Load(ctx, db, source, options)
}

// Open finds the format, the columns and the types of a file. The caller closes the source.
func Open(ctx context.Context, path string, options Options) (*Source, error) {
	in, err := openInput(ctx, path, options.Stdin)
	if err != nil {
		return nil, err
	}
	source, err := openFormat(ctx, in, options)
	if err == nil {
		_, err = source.findKey(options.Key)
	}
	if err != nil {
		return nil, errors.Join(err, in.close())
	}
	source.Table, source.input = TableName(path), in
	return source, nil
}
