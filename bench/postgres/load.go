package postgres

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/kivi-engine/kivi/internal/tools/workload/tpcc"
)

// wide has the columns of times and of sums of money, which don't fit in four bytes.
var wide = strings.Fields("ytd since balance ytd_payment paid_d entry_d delivery_d")

// fillFactors leaves room in the pages of the tables that are updated, so that an update touches no index.
var fillFactors = map[string]int{"warehouse": 10, "district": 10, "customer": 85, "stock": 85, "orders": 90, "order_line": 90}

func typeOf(c tpcc.ColumnInfo) string {
	switch {
	case c.Text:
		return "text"
	case slices.Contains(wide, c.Name):
		return "bigint"
	default:
		return "integer"
	}
}

// Load implements tpcc.Store.
func (s *Server) Load(ctx context.Context, t *tpcc.Table, rows iter.Seq[tpcc.Row]) error {
	all := leading(len(t.Columns))
	create := fmt.Sprintf("CREATE TABLE %s (%s) WITH (fillfactor = %d)", t.Name, list(t, all, "{name} {type} NOT NULL", ", "), cmp.Or(fillFactors[t.Name], 100))
	if _, err := s.pool.Exec(ctx, create); err != nil {
		return err
	}
	next, stop := iter.Pull(rows)
	defer stop()
	_, err := s.pool.CopyFrom(ctx, pgx.Identifier{t.Name}, strings.Fields(list(t, all, "{name}", " ")), pgx.CopyFromFunc(func() ([]any, error) {
		if row, ok := next(); ok {
			return arguments(t, all, []tpcc.Row{row}), nil
		}
		return nil, nil
	}))
	if err == nil && t.Key > 0 {
		_, err = s.pool.Exec(ctx, fmt.Sprintf("ALTER TABLE %s ADD PRIMARY KEY (%s)", t.Name, list(t, leading(t.Key), "{name}", ", ")))
	}
	if err == nil && t.Index != nil {
		_, err = s.pool.Exec(ctx, fmt.Sprintf("CREATE INDEX ON %s (%s)", t.Name, list(t, t.Index, "{name}", ", ")))
	}
	return err
}
