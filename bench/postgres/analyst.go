package postgres

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// analystSettings give back the plans that the server's settings deny to transactions, and say that the data is in memory.
var analystSettings = map[string]string{
	"enable_seqscan": "on", "enable_bitmapscan": "on", "enable_hashjoin": "on", "enable_mergejoin": "on", "enable_memoize": "on",
	"max_parallel_workers_per_gather": "2", "work_mem": "256MB", "random_page_cost": "1.1", "effective_cache_size": "4GB",
	"default_transaction_isolation": "repeatable read", "default_transaction_read_only": "on", "client_encoding": "UTF8",
}

// analystIndexes serve the joins of the queries that the keys of TPC-C do not. The one on an expression also gets it statistics.
var analystIndexes = []string{"order_line (i_id)", "stock (i_id)", "stock ((w_id * i_id % 10000))", "supplier (n_id)", "nation (r_id)"}

// Analyst is a connection for the queries of package ch.
type Analyst struct{ conn *pgx.Conn }

// Analyst adds indexes to the loaded tables of package ch, vacuums them, and connects. The connection ends with the server.
func (s *Server) Analyst(ctx context.Context) (Analyst, error) {
	for _, index := range analystIndexes {
		if _, err := s.pool.Exec(ctx, "CREATE INDEX ON "+index); err != nil {
			return Analyst{}, fmt.Errorf("the index on %s: %w", index, err)
		}
	}
	if err := s.Vacuum(ctx); err != nil {
		return Analyst{}, err
	}
	config := s.pool.Config().ConnConfig
	// Each query is planned for the tables as they are now.
	config.RuntimeParams, config.DefaultQueryExecMode = analystSettings, pgx.QueryExecModeSimpleProtocol
	conn, err := pgx.ConnectConfig(ctx, config)
	return Analyst{conn}, err
}

// Ask returns the rows of a query, with each value as text. NULL is empty.
func (a Analyst) Ask(ctx context.Context, sql string) ([][]string, error) {
	rows, err := a.conn.Query(ctx, sql)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (texts []string, _ error) {
		for _, raw := range row.RawValues() {
			texts = append(texts, string(raw))
		}
		return texts, nil
	})
}
