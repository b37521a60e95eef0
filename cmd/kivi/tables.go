package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/importer"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

type tablesCommand struct {
	dbFlag
	jsonFlag
}

func (tablesCommand) Help() string {
	return examples("kivi tables --db data", "kivi tables --db kivi://127.0.0.1:7420 --json")
}

func (t tablesCommand) Run(ctx context.Context, c *console) error {
	return t.readingDB(ctx, func(db *kivi.DB) error { return t.list(ctx, db, c) })
}

func (t tablesCommand) list(ctx context.Context, db *kivi.DB, c *console) error {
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
}

type tableReport struct {
	Name    string         `json:"name"`
	Columns []columnReport `json:"columns"`
	Key     []string       `json:"key"`
	Indexes []indexReport  `json:"indexes"`
	Expiry  *expiryReport  `json:"expiry"`
}

type indexReport struct {
	Name    string   `json:"name"`
	Columns []string `json:"columns"`
	Unique  bool     `json:"unique"`
}

type expiryReport struct {
	Column       string  `json:"column"`
	AfterSeconds float64 `json:"after_seconds"`
	after        time.Duration
}

type columnReport struct {
	Name    string `json:"name"`
	Type    string `json:"type"`
	NotNull bool   `json:"not_null"`
	Default string `json:"default,omitempty"`
}

func describeTable(s kivi.Schema) tableReport {
	t := tableReport{Name: s.Name, Key: append([]string{}, s.Key...), Indexes: []indexReport{}}
	for _, c := range s.Columns {
		t.Columns = append(t.Columns, columnReport{c.Name, importer.ValueType(c).String(), c.NotNull || slices.Contains(s.Key, c.Name), c.Default})
	}
	for _, x := range s.Indexes {
		t.Indexes = append(t.Indexes, indexReport{x.Name, x.Columns, x.Unique})
	}
	if e := s.Expiry; e.Column != "" {
		t.Expiry = &expiryReport{e.Column, e.After.Seconds(), e.After}
	}
	return t
}

// notes describes the defaults, the indexes and the expiry, one a line.
func (t tableReport) notes() (lines []string) {
	for _, c := range t.Columns {
		if c.Default != "" {
			lines = append(lines, fmt.Sprintf("%s: %s has the default %s", t.Name, c.Name, c.Default))
		}
	}
	for _, x := range t.Indexes {
		kind := "index"
		if x.Unique {
			kind = "unique index"
		}
		lines = append(lines, fmt.Sprintf("%s: %s %s on (%s)", t.Name, kind, x.Name, strings.Join(x.Columns, ", ")))
	}
	if e := t.Expiry; e != nil {
		lines = append(lines, fmt.Sprintf("%s: rows expire %s after %s", t.Name, e.after, e.Column))
	}
	return lines
}

func printTables(c *console, tables ...tableReport) error {
	grid := render.NewGrid(c.stdout, render.Headings("table", "column", "type", "key")...)
	for _, t := range tables {
		for _, column := range t.Columns {
			place := ""
			if i := slices.Index(t.Key, column.Name); i >= 0 {
				place = strconv.Itoa(i + 1)
			}
			grid.Add(t.Name, column.Name, column.Type, place)
		}
	}
	err := grid.Flush()
	for _, t := range tables {
		for _, line := range t.notes() {
			err = cmp.Or(err, c.say("%s", line))
		}
	}
	return err
}
