package main

import (
	"context"
	"slices"
	"strconv"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/ingest"
	"github.com/kivi-engine/kivi/internal/render"
)

type tablesCommand struct {
	dbFlag
	jsonFlag
}

func (tablesCommand) Help() string {
	return examples("kivi tables --db data", "kivi tables --db kivi://127.0.0.1:7420 --json")
}

func (t tablesCommand) Run(ctx context.Context, c *console) error {
	return t.readingDB(ctx, func(db *kivi.DB) error {
		schemas, err := db.Tables(ctx)
		if err != nil {
			return err
		}
		tables := make([]tableReport, len(schemas))
		for i, s := range schemas {
			tables[i] = describeTable(s)
		}
		if t.JSON {
			return c.printJSON(tables)
		}
		return printTables(c, tables...)
	})
}

type tableReport struct {
	Name    string         `json:"name"`
	Columns []columnReport `json:"columns"`
	Key     []string       `json:"key"`
}

type columnReport struct {
	Name    string `json:"name"`
	Type    string `json:"type"`
	NotNull bool   `json:"not_null"`
}

func describeTable(s kivi.Schema) tableReport {
	t := tableReport{Name: s.Name, Key: append([]string{}, s.Key...)}
	for _, c := range s.Columns {
		t.Columns = append(t.Columns, columnReport{c.Name, ingest.ValueType(c).String(), c.NotNull || slices.Contains(s.Key, c.Name)})
	}
	return t
}

func printTables(c *console, tables ...tableReport) error {
	grid := render.NewGrid(c.stdout, render.Heading{Name: "table"}, render.Heading{Name: "column"}, render.Heading{Name: "type"}, render.Heading{Name: "key"})
	for _, t := range tables {
		for _, column := range t.Columns {
			place := ""
			if i := slices.Index(t.Key, column.Name); i >= 0 {
				place = strconv.Itoa(i + 1)
			}
			grid.Add(t.Name, column.Name, column.Type, place)
		}
	}
	return grid.Flush()
}
