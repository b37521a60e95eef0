package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

type queryCommand struct {
	SQL *string `arg:"" optional:"" help:"A SELECT. Default: a prompt, or the statements on standard input."`
	dbFlag
	Format *render.Format `enum:"table,csv,jsonl,arrow,feather,parquet,excel" xor:"format" placeholder:"FORMAT" help:"One of ${enum}. Default: by the extension of -o, or else table."`
	Output string         `short:"o" placeholder:"FILE" help:"Write to a file, which appears only once it is whole."`
	JSON   bool           `xor:"format" help:"The same as --format jsonl."`
}

func (queryCommand) Help() string {
	return examples(
		`kivi query "SELECT origin, avg(delay) FROM flights GROUP BY origin" --db data`,
		`kivi query "SELECT * FROM flights WHERE delay > 60" --db data -o late.parquet`,
		`kivi query "SELECT * FROM orders" --db kivi://127.0.0.1:7420 --format csv`,
		`kivi query --db data`,
	)
}

var formatsByExtension = map[string]render.Format{
	".csv": render.CSV, ".jsonl": render.JSONL, ".ndjson": render.JSONL,
	".arrow": render.Arrow, ".arrows": render.Arrow, ".feather": render.Feather, ".parquet": render.Parquet,
}

// otherFormats are the extensions of data formats that kivi can't write. Such a file must not silently get the table format.
var otherFormats = []string{".json", ".tsv", ".tab", ".xls", ".xlsx", ".ods", ".xml", ".pq", ".ipc", ".orc", ".avro", ".gz", ".zst", ".bz2", ".xz", ".zip"}

func (q queryCommand) Validate() error {
	if extension := filepath.Ext(q.Output); q.Format == nil && !q.JSON && slices.Contains(otherFormats, strings.ToLower(extension)) {
		return fmt.Errorf("no format goes with %s; use .csv, .jsonl, .arrows, .feather or .parquet, or pass --format", extension)
	}
	return nil
}

func (q queryCommand) format() render.Format {
	switch format, known := formatsByExtension[strings.ToLower(filepath.Ext(q.Output))]; {
	case q.Format != nil:
		return *q.Format
	case q.JSON:
		return render.JSONL
	case known:
		return format
	default:
		return render.Table
	}
}

// notices warns of a file whose name leads other programs to expect Arrow's other format.
func (q queryCommand) notices() []string {
	if extension := strings.ToLower(filepath.Ext(q.Output)); q.format() != render.Arrow || extension != ".arrow" && extension != ".feather" {
		return nil
	}
	return []string{q.Output + " is an Arrow IPC stream, which the file readers of pyarrow and Polars refuse; for the file format, pass --format feather or name it .feather, and for a stream, name it .arrows"}
}

func (q queryCommand) Run(ctx context.Context, c *console) error {
	toFile, prompts := q.Output != "" && q.Output != "-", q.SQL == nil && isTerminal(c.stdin)
	options := render.Options{Format: q.format(), Terminal: !toFile && isTerminal(c.stdout)}
	switch {
	case prompts && (toFile || options.Format.Binary()):
		return errors.New("the prompt shows its results as text; to write a file, give the SQL as an argument")
	case options.Terminal && options.Format.Binary():
		return fmt.Errorf("%s is binary, and the output is a terminal; pass -o FILE, or use a pipe", options.Format)
	}
	return q.readingDB(ctx, func(db *kivi.DB) error {
		write := func(w io.Writer) error {
			s := &session{db: db, options: options, console: &console{stdout: w, stderr: c.stderr}}
			s.options.Terminal = isTerminal(w)
			switch {
			case q.SQL != nil:
				return s.query(ctx, *q.SQL)
			case prompts:
				return s.promptOn(ctx, c.stdin.(*os.File))
			default:
				return s.runScript(ctx, c.stdin)
			}
		}
		if !toFile {
			return write(c.stdout)
		}
		err := render.ToFile(q.Output, write)
		if err == nil {
			c.notify(q.notices())
		}
		return err
	})
}
