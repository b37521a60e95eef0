package main

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/render"
)

type queryCommand struct {
	SQL string `arg:"" help:"A SELECT on one table."`
	dbFlag
	Format *render.Format `enum:"table,csv,jsonl,arrow,parquet,excel" xor:"format" placeholder:"FORMAT" help:"One of ${enum}. Default: by the extension of -o, or else table."`
	Output string         `short:"o" placeholder:"FILE" help:"Write to a file, which appears only once it is whole."`
	JSON   bool           `xor:"format" help:"The same as --format jsonl."`
}

func (queryCommand) Help() string {
	return examples(
		`kivi query "SELECT origin, avg(delay) FROM flights GROUP BY origin" --db data`,
		`kivi query "SELECT * FROM flights WHERE delay > 60" --db data -o late.parquet`,
		`kivi query "SELECT * FROM orders" --db kivi://127.0.0.1:7420 --format csv`,
	)
}

var formatsByExtension = map[string]render.Format{
	".csv": render.CSV, ".jsonl": render.JSONL, ".ndjson": render.JSONL,
	".arrow": render.Arrow, ".arrows": render.Arrow, ".parquet": render.Parquet,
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

func (q queryCommand) Run(ctx context.Context, c *console) error {
	return q.readingDB(ctx, func(db *kivi.DB) error {
		if q.Output == "" || q.Output == "-" {
			return q.write(ctx, db, c.stdout)
		}
		return render.ToFile(q.Output, func(w io.Writer) error { return q.write(ctx, db, w) })
	})
}

// write does not use View, whose retry would write some rows twice.
func (q queryCommand) write(ctx context.Context, db *kivi.DB, w io.Writer) error {
	options := render.Options{Format: q.format(), Terminal: isTerminal(w)}
	if options.Terminal && options.Format.Binary() {
		return fmt.Errorf("%s is binary, and the output is a terminal; pass -o FILE, or use a pipe", options.Format)
	}
	tx, err := db.Begin(ctx, kivi.TxnOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	rows, err := tx.Query(q.SQL)
	if err != nil {
		return err
	}
	return render.Write(w, rows, options)
}
