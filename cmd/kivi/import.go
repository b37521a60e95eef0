package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/ingest"
	"github.com/kivi-engine/kivi/internal/render"
)

type importCommand struct {
	File string `arg:"" help:"A CSV or Parquet file."`
	dbFlag
	Table string       `placeholder:"NAME" help:"The name of the new table. Default: from the name of the file."`
	Key   []string     `placeholder:"COLUMN" help:"The columns of the key. Default: a hidden key in file order."`
	Type  []columnType `placeholder:"COLUMN=TYPE" sep:"none" help:"Set a column's type. May be repeated."`
	Text  bool         `help:"Read every column that --type does not name as text."`
	jsonFlag
}

func (importCommand) Help() string {
	return "The type of a CSV column is guessed from all of its values. A failed import leaves no table.\n\n" +
		"TYPE is bool, int64, float64, decimal(18,SCALE), string, bytes, date or timestamp. " +
		"Add :point or :comma to a number, or :dmy or :mdy to a date, to say how the file writes it.\n\n" + examples(
		"kivi import flights.parquet --db data",
		"kivi import orders.csv --db data --key region,id",
		"kivi import orders.csv --db data --type 'amount=decimal(18,2)' --type due=date:dmy",
	)
}

// A columnType is one COLUMN=TYPE. The name of the column may hold an equals sign too.
type columnType struct {
	column string
	ingest.Type
}

func (t *columnType) UnmarshalText(text []byte) (err error) {
	equals := strings.LastIndexByte(string(text), '=')
	if equals < 1 {
		return fmt.Errorf("%q is not COLUMN=TYPE", text)
	}
	t.column = string(text[:equals])
	t.Type, err = ingest.ParseType(string(text[equals+1:]))
	return err
}

func (i importCommand) Run(ctx context.Context, c *console) error {
	start := time.Now()
	options := ingest.Options{Table: i.Table, Key: i.Key, Types: map[string]ingest.Type{}, Text: i.Text, Progress: c.progress}
	for _, t := range i.Type {
		options.Types[t.column] = t.Type
	}
	// The file comes first, so that a bad one does not leave a new directory behind.
	source, err := ingest.Open(ctx, i.File, options)
	if err != nil {
		return err
	}
	var result ingest.Result
	err = i.withAnyDB(ctx, engine.Options{}, func(db *kivi.DB) (err error) {
		result, err = ingest.Load(ctx, db, source, options)
		return err
	})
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
