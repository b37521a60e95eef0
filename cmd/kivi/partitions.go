package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/tools/importer"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

// tableFlags is part of every command on the partitions of a table.
type tableFlags struct {
	Table string `arg:"" help:"The name of the table."`
	dbFlag
	jsonFlag
}

type partitionsCommand struct{ tableFlags }

func (partitionsCommand) Help() string {
	return "They are listed in key order. Rows and sizes are estimates.\n\n" + examples("kivi partitions flights --db data")
}

func (p partitionsCommand) Run(ctx context.Context, c *console) error {
	return p.readingDB(ctx, func(db *kivi.DB) error { return p.printPartitions(ctx, c, db) })
}

type partitionReport struct {
	ID       kivi.PartitionID `json:"id"`
	Node     string           `json:"node"`
	Replicas []string         `json:"replicas"`
	From     []string         `json:"from"`
	To       []string         `json:"to"`
	Rows     int64            `json:"rows"`
	Bytes    int64            `json:"bytes"`
}

func (f tableFlags) printPartitions(ctx context.Context, c *console, db *kivi.DB) error {
	reports, err := describePartitions(ctx, db, f.Table)
	if err != nil {
		return err
	}
	if f.JSON {
		return c.printJSON(reports)
	}
	grid := render.NewGrid(c.stdout, render.Headings(">id", "node", "also on", "from", "to", ">rows", ">size")...)
	for _, p := range reports {
		others := slices.DeleteFunc(p.Replicas, func(address string) bool { return address == p.Node })
		grid.Add(fmt.Sprint(p.ID), cmp.Or(p.Node, "embedded"), cmp.Or(strings.Join(others, ", "), "(none)"),
			cmp.Or(strings.Join(p.From, ", "), "(start)"), cmp.Or(strings.Join(p.To, ", "), "(end)"),
			humanize.Comma(p.Rows), humanize.IBytes(uint64(p.Bytes)))
	}
	return grid.Flush()
}

func describePartitions(ctx context.Context, db *kivi.DB, table string) ([]partitionReport, error) {
	partitions, err := db.Partitions(ctx, table)
	if err != nil {
		return nil, err
	}
	schemas, err := db.Tables(ctx)
	if err != nil {
		return nil, err
	}
	var schema kivi.Schema
	if i := slices.IndexFunc(schemas, func(s kivi.Schema) bool { return strings.EqualFold(s.Name, table) }); i >= 0 {
		schema = schemas[i]
	}
	reports := make([]partitionReport, len(partitions))
	for i, p := range partitions {
		reports[i] = partitionReport{p.ID, p.Node, append([]string{}, p.Replicas...), boundText(schema, p.From), boundText(schema, p.To), p.Rows, p.Bytes}
	}
	return reports, nil
}

// boundText spells the values of a key as a query prints them.
func boundText(schema kivi.Schema, bound []any) (texts []string) {
	for i, x := range bound {
		text := fmt.Sprint(x)
		for _, c := range schema.Columns {
			if i < len(schema.Key) && c.Name == schema.Key[i] {
				if v, err := value.From(importer.ValueType(c), x); err == nil {
					text = v.String()
				}
			}
		}
		texts = append(texts, text)
	}
	return texts
}
