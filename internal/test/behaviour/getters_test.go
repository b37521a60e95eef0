package behaviour

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestGettersOfNumbersAgreeWithValue(t *testing.T) {
	const count = 3000
	// Each is stored in another way, and the second table has the later ones first.
	makers := []func(id int64) any{
		func(int64) any { return int64(-7) },
		func(id int64) any { return id%200 - 100 },
		func(id int64) any { return id * 1_000_003 },
		func(id int64) any { return id * (math.MinInt64 / count) },
		func(id int64) any { return float64(id%100) / 100 },
		func(id int64) any { return math.Sqrt(float64(id)) },
		func(id int64) any { return []any{id, id, nil}[id%3] },
		func(int64) any { return 2.5 },
		func(id int64) any { return float64(id*7919) / 10 },
		func(id int64) any { return []any{0.5, nil}[id%2] },
		func(id int64) any { return fmt.Sprint(id) },
	}
	types := map[string]kivi.Type{"int64": kivi.Int64, "float64": kivi.Float64, "string": kivi.String}
	everywhere(t, standard, func(d *deployment) {
		for _, shift := range []int{0, 5} {
			name := fmt.Sprint("t", shift)
			rowOf := func(id int64) []any {
				values := []any{id}
				for i := range makers {
					values = append(values, makers[(i+shift)%len(makers)](id))
				}
				return values
			}
			schema := kivi.Schema{Name: name, Key: []string{"c0"}}
			for i, v := range rowOf(0) {
				schema.Columns = append(schema.Columns, kivi.Column{Name: fmt.Sprint("c", i), Type: types[fmt.Sprintf("%T", v)]})
			}
			check.OK(d, d.CreateTable(d.ctx, schema))
			d.update(func(tx *kivi.Txn) (err error) {
				for id := range int64(count) {
					err = errors.Join(err, tx.Put(name, rowOf(id)...))
				}
				return err
			})
			verify := func(want int) func(*kivi.Rows, error) {
				return func(rows *kivi.Rows, err error) {
					check.OK(d, err)
					for ; rows.Next(); want-- {
						checkNumbers(d, rows.Row(), rowOf(rows.Row().Int64(0)))
					}
					check.OK(d, rows.Err())
					check.Equal(d, want, 0)
				}
			}
			for range 2 {
				tx := d.begin()
				verify(count)(tx.Scan(name, kivi.Range{}))
				verify(count)(tx.Scan(name, kivi.Range{Reverse: true}))
				verify(130)(tx.Scan(name, kivi.Range{From: []any{61}, Limit: 130}))
				verify(count / 100 * 93)(tx.Query("SELECT * FROM " + name + " WHERE c0 % 100 > 6"))
				check.OK(d, errors.Join(tx.Rollback(), d.Compact(d.ctx)))
			}
		}
	})
}

func checkNumbers(d *deployment, row kivi.Row, values []any) {
	for i := -1; i <= len(values); i++ {
		var whole int64
		var near float64
		if i >= 0 && i < len(values) {
			if row.Value(i) != values[i] {
				d.Fatalf("column %d of %v is %v", i, values, row.Value(i))
			}
			near, _ = values[i].(float64)
			if n, ok := values[i].(int64); ok {
				whole, near = n, float64(n)
			}
		}
		if row.Int64(i) != whole || row.Float64(i) != near {
			d.Fatalf("column %d of %v gives %d and %v", i, values, row.Int64(i), row.Float64(i))
		}
	}
}

func TestARowOutlastsCloseAndOtherScans(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.create("t", 500)
		tx := d.begin()
		rows, err := tx.Scan("t", kivi.Range{From: []any{100}})
		check.OK(d, err)
		check.Equal(d, rows.Next(), true)
		row := rows.Row()
		check.OK(d, errors.Join(rows.Close(), tx.Rollback()))
		check.Equal(d, len(d.all(d.begin().Scan("t", kivi.Range{}))), 500)
		check.Equal(d, row.Int64(1), 100)
	})
}

func TestGettersOfWideDecimalsAgreeWithTheirText(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		tx := d.begin()
		// The numbers have few digits at first, and then too many for a float, and for an int64.
		rows, err := tx.Query(`SELECT ((range - 700) * CASE range // 1000 WHEN 0 THEN 1 WHEN 1 THEN 1000000000001 ELSE 1000000000000001 END)
			::DECIMAL(38, 0) * 0.0999 FROM range(3000)`)
		check.OK(d, err)
		count := 0
		for ; rows.Next(); count++ {
			text := rows.Row().Text(0)
			exact, ok := new(big.Rat).SetString(text)
			check.Equal(d, ok, true)
			near, _ := exact.Float64()
			check.Equal(d, rows.Row().Float64(0), near)
			check.Equal(d, rows.Row().Int64(0), new(big.Int).Quo(exact.Num(), exact.Denom()).Int64())
		}
		check.OK(d, errors.Join(rows.Err(), tx.Rollback()))
		check.Equal(d, count, 3000)
	})
}
