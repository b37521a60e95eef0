package tpcc

import (
	"context"
	"fmt"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
	"github.com/kivi-engine/kivi/internal/tools/workload/readonly"
)

// An analysis reads a whole table that the mix writes.
type analysis struct {
	table *Table
	sql   string
}

var analyses = []analysis{
	{orderLines, "SELECT number, sum(quantity), sum(amount), avg(amount), count(*) FROM %s WHERE delivery_d > 0 GROUP BY number ORDER BY number"},
	{orderLines, "SELECT sum(amount) FROM %s WHERE quantity BETWEEN 2 AND 8"},
	{orderLines, "SELECT i_id, sum(amount) AS revenue FROM %s GROUP BY i_id ORDER BY revenue DESC LIMIT 10"},
	{stock, "SELECT w_id, count(*), sum(order_cnt) FROM %s WHERE quantity < 50 GROUP BY w_id"},
	{customers, "SELECT state, count(*), sum(balance) FROM %s GROUP BY state ORDER BY 3 DESC LIMIT 10"},
}

type queryStats struct {
	count int
	took  time.Duration
}

// besideQueries repeats a phase while one more client runs the analyses, each at least once.
func (b *benchmark) besideQueries(ctx context.Context, phase string, load drive.Load) (_ drive.Phase, queries queryStats, err error) {
	phase += withQueries
	b.announce(phase)
	err = b.recorder.Drive(ctx, phase, load, func() error {
		for start := time.Now(); queries.took < b.Duration || queries.count < len(analyses); queries.count++ {
			if err := b.analyse(ctx, analyses[queries.count%len(analyses)]); err != nil {
				return fmt.Errorf("an analytical query: %w", err)
			}
			queries.took = time.Since(start)
		}
		return nil
	})
	return b.recorder.Result().Phase(phase), queries, err
}

func (b *benchmark) analyse(ctx context.Context, a analysis) error {
	empty := true
	err := readonly.Query(ctx, b.store.DB, func(kivi.Row) error {
		empty = false
		return nil
	}, fmt.Sprintf(a.sql, b.store.Prefix+a.table.Name))
	if err == nil && empty {
		b.workload.wrongAnswers.Add(1)
	}
	return err
}
