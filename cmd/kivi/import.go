package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/cluster/cgroup"
	"github.com/kivi-engine/kivi/internal/tools/cli"
	"github.com/kivi-engine/kivi/internal/tools/importer"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

type importCommand struct {
	File string `arg:"" help:"CSV, TSV, JSON Lines, a JSON array, Parquet or Arrow; plain, .gz or .zst. Use - for standard input."`
	dbFlag
	Table  string       `placeholder:"NAME" help:"The name of the table. Default: from the name of the file."`
	Append bool         `xor:"key,text" help:"Add the rows to a table that exists, matching columns by name."`
	Key    []string     `xor:"key" placeholder:"COLUMN" help:"The columns of the key. Default: a hidden key in file order."`
	Type   []columnType `placeholder:"COLUMN=TYPE" sep:"none" help:"Set a column's type. May be repeated."`
	Text   bool         `xor:"text" help:"Read every column that --type does not name as text."`

	Encoding      importer.Encoding `placeholder:"NAME" help:"The encoding of a text file, such as windows-1251 or shift_jis. Default: UTF-8, UTF-16 or Windows-1252, by the content."`
	HeaderLine    uint32            `placeholder:"N" help:"The line of a CSV file on which the table starts. Default: the first that is not a title."`
	NoHeader      bool              `help:"Take the first row of a CSV file for data."`
	KeepEmptyRows bool              `help:"Read a CSV row of bare separators as a row of NULLs, and do not skip it."`
	Memory        cli.Size          `placeholder:"SIZE" help:"The budget of memory, of which a page or a batch of the file may take half. Default: 256MiB, and more for a large file with large batches."`
	jsonFlag
}

func (importCommand) Help() string {
	return "The type of a CSV or JSON column is guessed from all of its values. A failed import changes nothing.\n\n" +
		"TYPE is bool, int64, float64, decimal(18,SCALE), string, bytes, date or timestamp. " +
		"Add :point or :comma to a number, or :dmy or :mdy to a date, to say how the file writes it.\n\n" + examples(
		"kivi import flights.parquet --db data",
		"kivi import orders.csv --db data --key region,id",
		"kivi import orders.csv --db data --type 'amount=decimal(18,2)' --type due=date:dmy",
		"kivi import - --db data --table orders --append < february.jsonl.gz",
	)
}

// A columnType is one COLUMN=TYPE. The name of the column may hold an equals sign too.
type columnType struct {
	column string
	importer.Type
}

func (t *columnType) UnmarshalText(text []byte) (err error) {
	equals := strings.LastIndexByte(string(text), '=')
	if equals < 1 {
		return fmt.Errorf("%q is not COLUMN=TYPE", text)
	}
	t.column = string(text[:equals])
	t.Type, err = importer.ParseType(string(text[equals+1:]))
	return err
}

func (i importCommand) load(ctx context.Context, c *console) (result importer.Result, err error) {
	options := importer.Options{
		Table: i.Table, Append: i.Append, Key: i.Key, Types: map[string]importer.Type{}, Text: i.Text,
		Encoding: i.Encoding, HeaderLine: int64(i.HeaderLine), NoHeader: i.NoHeader, KeepEmptyRows: i.KeepEmptyRows,
		MemoryBytes: int64(i.Memory), Stdin: c.stdin, Progress: c.progress,
	}
	for _, t := range i.Type {
		options.Types[t.column] = t.Type
	}
	budget := engine.Options{MemoryBytes: cmp.Or(options.MemoryBytes, cgroup.Own().Budget(importer.DefaultMemoryBytes))}
	// An import is to stay well under twice its budget, so its limit is lower than a node's.
	cli.LimitMemory(budget.MemoryBytes * 7 / 8)
	if i.Append {
		err = i.withExistingDB(ctx, budget, func(db *kivi.DB) (err error) {
			result, err = importer.File(ctx, db, i.File, options)
			return err
		})
		return result, err
	}
	// The file comes first, so that a bad one does not leave a new directory behind.
	source, err := importer.Open(ctx, i.File, options)
	if err != nil {
		return result, err
	}
	defer source.Close()
	err = i.withAnyDB(ctx, budget, func(db *kivi.DB) (err error) {
		result, err = importer.Load(ctx, db, source, options)
		return err
	})
	return result, err
}

func (i importCommand) Run(ctx context.Context, c *console) error {
	start := time.Now()
	result, err := i.load(ctx, c)
	if err != nil {
		return err
	}
	took := time.Since(start)
	c.endProgress()
	c.notify(result.Notices)
	table := describeTable(result.Schema)
	if i.JSON {
		return c.printJSON(struct {
			tableReport
			Rows    int64    `json:"rows"`
			Seconds float64  `json:"seconds"`
			Notices []string `json:"notices"`
		}{table, result.Rows, took.Seconds(), append([]string{}, result.Notices...)})
	}
	if err := c.say("Imported %s into %s in %s.", render.Count(result.Rows, "row"), table.Name, render.Duration(took)); err != nil {
		return err
	}
	return printTables(c, table)
}
