package tpcc

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi"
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

func (b *benchmark) analyse(ctx context.Context, a analysis) error {
	return b.store.DB.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Query(fmt.Sprintf(a.sql, b.store.Prefix+a.table.Name))
		if err != nil {
			return err
		}
		count := 0
		for rows.Next() {
			count++
		}
		if rows.Err() == nil && count == 0 {
			b.workload.wrongAnswers.Add(1)
		}
		return rows.Err()
	})
}
