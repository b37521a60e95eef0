package demo

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/readonly"
)

const (
	// sampleRows are read to choose the column to group by.
	sampleRows = 10_000
	// groupedRows bounds the query when the best column is nearly unique, and its groups might not fit in memory.
	groupedRows = 50_000
)

// query runs a grouped query that suits the table, and prints its result.
func (d *demo) query(ctx context.Context) error {
	distinct, err := d.countDistinct(ctx)
	if err != nil {
		return fmt.Errorf("sampling the table: %w", err)
	}
	sql := groupedQuery(d.schema, distinct, d.report.Rows)
	var result bytes.Buffer
	start := time.Now()
	err = d.db.View(ctx, func(tx *kivi.Txn) error {
		result.Reset()
		rows, err := tx.Query(sql)
		if err != nil {
			return err
		}
		return render.Write(&result, rows, render.Options{Format: render.Table})
	})
	if err != nil {
		return fmt.Errorf("%s: %w", sql, err)
	}
	took := time.Since(start)
	d.report.Query, d.report.QuerySeconds, d.report.Kernels = sql, took.Seconds(), kernel.Name()
	fmt.Fprintf(d.out, "\n%s\n\n%s", render.Escape(sql), &result)
	d.say("The query took %s on the %s kernels.", render.Duration(took), kernel.Name())
	return nil
}

// countDistinct returns how many different values each column has in the first rows.
func (d *demo) countDistinct(ctx context.Context) ([]int, error) {
	distinct := make([]int, len(d.schema.Columns))
	seen := make([]map[string]bool, len(distinct))
	for i := range seen {
		seen[i] = map[string]bool{}
	}
	err := readonly.Query(ctx, d.db, func(row kivi.Row) error {
		for i := range seen {
			if len(seen[i]) <= fewGroups {
				seen[i][fmt.Sprintf("%.64s", row.Text(i))] = true
			}
			distinct[i] = len(seen[i])
		}
		return nil
	}, fmt.Sprint("SELECT * FROM ", sqlparse.InQuotes(d.schema.Name), " LIMIT ", sampleRows))
	return distinct, err
}

// fewGroups is the most values that a column has in the sample if it is a category.
const fewGroups = 500

// groupedQuery counts the rows of each category, and averages the first number. Column 0 is the key.
func groupedQuery(schema kivi.Schema, distinct []int, rows int64) string {
	isCategory := func(i int) bool { return distinct[i] > 1 && distinct[i] <= fewGroups }
	// The lowest rank wins: a category, in words, that is more than a flag, with few values.
	rank := func(i int) []int {
		return []int{unless(isCategory(i)), unless(schema.Columns[i].Type == kivi.String), unless(distinct[i] >= 5), distinct[i]}
	}
	group := 1
	for i := 2; i < len(distinct); i++ {
		if slices.Compare(rank(i), rank(group)) < 0 {
			group = i
		}
	}
	measure, filter := "", ""
	for i, c := range schema.Columns {
		if i > 0 && i != group && (c.Type == kivi.Int64 || c.Type == kivi.Float64 || c.Type == kivi.Decimal) {
			measure = fmt.Sprintf(", avg(%s)", sqlparse.InQuotes(c.Name))
			break
		}
	}
	if !isCategory(group) && rows > groupedRows {
		filter = fmt.Sprintf(" WHERE %s <= %d", sqlparse.InQuotes(schema.Key[0]), groupedRows)
	}
	return fmt.Sprintf("SELECT %s, count(*)%s FROM %s%s GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 5",
		sqlparse.InQuotes(schema.Columns[group].Name), measure, sqlparse.InQuotes(schema.Name), filter)
}

func unless(condition bool) int {
	if condition {
		return 0
	}
	return 1
}
