//go:build gms_pure_go

package sqlfront

import (
	"github.com/cockroachdb/apd/v3"
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression/function/aggregation"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// WithWindow keeps the sum exact.
func (s *exactSum) WithWindow(ctx *sql.Context, window *sql.WindowDefinition) sql.WindowAdaptableExpression {
	return &exactSum{s.Sum.WithWindow(ctx, window).(*aggregation.Sum), s.result}
}

func (s *exactSum) NewWindowFunction(ctx *sql.Context) (sql.WindowFunction, error) {
	inner, err := s.Sum.NewWindowFunction(ctx)
	return &frames{WindowFunction: inner, term: s.Child, exact: s.result != types.Float64}, err
}

// mean is AVG, with frames that may have only NULLs.
type mean struct{ *aggregation.Avg }

func newMean(_ *sql.Context, e sql.Expression) sql.Expression { return &mean{aggregation.NewAvg(e)} }

func (m *mean) WithId(id sql.ColumnId) sql.IdExpression { //nolint:revive // The engine has named it.
	return &mean{m.Avg.WithId(id).(*aggregation.Avg)}
}

func (m *mean) WithWindow(ctx *sql.Context, window *sql.WindowDefinition) sql.WindowAdaptableExpression {
	return &mean{m.Avg.WithWindow(ctx, window).(*aggregation.Avg)}
}

func (m *mean) WithChildren(ctx *sql.Context, children ...sql.Expression) (sql.Expression, error) {
	inner, err := m.Avg.WithChildren(ctx, children...)
	if err != nil {
		return nil, err
	}
	return &mean{inner.(*aggregation.Avg)}, nil
}

func (m *mean) NewWindowFunction(ctx *sql.Context) (sql.WindowFunction, error) {
	inner, err := m.Avg.NewWindowFunction(ctx)
	return &frames{WindowFunction: inner, term: m.Child}, err
}

// frames gives NULL for a frame that has no values, where the engine gives 0 or NaN. With exact, it also sums by itself.
type frames struct {
	sql.WindowFunction
	term  sql.Expression
	exact bool
	// counts and sums cover the rows of the partition before each, which starts at start.
	start  int
	counts []int
	sums   []apd.Decimal
}

func (f *frames) StartPartition(ctx *sql.Context, partition sql.WindowInterval, buffer sql.WindowBuffer) error {
	rows := partition.End - partition.Start
	f.start, f.counts, f.sums = partition.Start, make([]int, rows+1), nil
	if f.exact {
		f.sums = make([]apd.Decimal, rows+1)
	}
	for i, r := range buffer[partition.Start:partition.End] {
		x, err := f.term.Eval(ctx, r)
		if f.counts[i+1] = f.counts[i]; x != nil {
			f.counts[i+1]++
		}
		if f.exact && err == nil {
			err = add(f.sums[i+1].Set(&f.sums[i]), x)
		}
		if err != nil {
			return err
		}
	}
	if f.exact {
		return nil
	}
	return f.WindowFunction.StartPartition(ctx, partition, buffer)
}

func (f *frames) Compute(ctx *sql.Context, frame sql.WindowInterval, buffer sql.WindowBuffer) (result any, _ error) {
	from, to := frame.Start-f.start, frame.End-f.start
	switch {
	case from >= to || f.counts[from] == f.counts[to]:
		return result, nil
	case !f.exact:
		return f.WindowFunction.Compute(ctx, frame, buffer)
	default:
		sum := new(apd.Decimal)
		_, err := sql.DecimalCtx.Sub(sum, &f.sums[to], &f.sums[from])
		return sum, err
	}
}
