package server

import (
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow/array"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const (
	smallProducts = "SELECT sum(k * 1.25), sum(k * -3.0), max(CASE WHEN k > 1 THEN k * 0.5 END) FROM t"
	largeProduct  = "SELECT k * -904500000000000000000.0 AS large FROM t"
)

func TestWideDecimalsReachClients(t *testing.T) {
	s := newTestNode(t, plain)
	check.OK(t, s.dial(auth.Read).View(s.ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Query(smallProducts)
		check.OK(t, err)
		check.Equal(t, rows.Columns()[0], kivi.Column{Name: "sum(k * 1.25)", Type: kivi.Decimal, Scale: 2})
		check.Equal(t, rows.Next(), true)
		row := rows.Row()
		check.Equal(t, fmt.Sprintln(row.Value(0), row.Text(0), row.Float64(0), row.Int64(0), len(row.Bytes(0)), row.IsNull(2)), "1.25 1.25 1.25 1 0 true\n")
		var whole int8
		var unsigned uint
		check.OK(t, row.Scan(nil, &whole, nil))
		check.Equal(t, whole, -3)
		check.Equal(t, row.Scan(&whole, nil, nil) != nil && row.Scan(nil, &unsigned, nil) != nil, true)

		rows, err = tx.Query(largeProduct)
		check.OK(t, err)
		check.Equal(t, rows.Next(), true)
		row = rows.Row()
		check.Equal(t, fmt.Sprintln(row.Text(0), row.Float64(0), row.Int64(0)), "-904500000000000000000.0 -9.045e+20 -9223372036854775808\n")
		check.Equal(t, row.Scan(new(int64)) != nil, true)

		rows, err = tx.Query(largeProduct)
		check.OK(t, err)
		records := rows.Arrow()
		defer records.Release()
		check.Equal(t, records.Next(), true)
		column := records.Record().Column(0).(*array.Decimal128)
		check.Equal(t, fmt.Sprint(column.DataType(), column.Value(0).BigInt()), "decimal(38, 1) -9045000000000000000000")
		return nil
	}))
}

func TestClientsOfTheFirstReleaseGet18Digits(t *testing.T) {
	s := newTestNode(t, plain)
	conn := s.connect(1, auth.Read)
	outcome, err := wire.Query.Call(s.ctx, conn, wire.Step{Begin: &backend.TxnOptions{ReadOnly: true}, Text: smallProducts})
	check.OK(t, err)
	check.Equal(t, outcome.Columns[0].Type, value.Type{Kind: value.Decimal, Scale: 2})
	b, err := arrowconv.Decode(outcome.Columns, outcome.Page.Arrow)
	check.OK(t, err)
	check.Equal(t, fmt.Sprint(b.Columns[0].Value(0), b.Columns[1].Value(0), b.Columns[2].Value(0)), "1.25 -3.0 NULL")

	outcome, err = wire.Query.Call(s.ctx, conn, wire.Step{Text: largeProduct})
	check.OK(t, err)
	check.Equal(t, strings.Contains(outcome.Page.Failure.Err().Error(), "does not fit the type decimal(18,1)"), true)
}
