//go:build gms_pure_go

package sqlfront

import (
	"github.com/cockroachdb/apd/v3"
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/expression/function/aggregation"
	"github.com/dolthub/go-mysql-server/sql/transform"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// exactSum is SUM. As in MySQL, the sum of integers or decimals is a decimal, whereas the engine's sum is always a float.
type exactSum struct {
	*aggregation.Sum
	result sql.Type
}

func newSum(ctx *sql.Context, e sql.Expression) sql.Expression {
	return exactly(ctx, aggregation.NewSum(e))
}

func exactly(ctx *sql.Context, sum *aggregation.Sum) sql.Expression {
	if !sum.Child.Resolved() {
		return sum
	}
	var scale uint8
	if t, ok := sum.Child.Type(ctx).(sql.DecimalType); ok {
		scale = t.Scale()
	} else if !types.IsInteger(sum.Child.Type(ctx)) {
		return &exactSum{sum, types.Float64}
	}
	return &exactSum{sum, types.MustCreateDecimalType(types.DecimalTypeMaxPrecision, scale)}
}

func (s *exactSum) Type(*sql.Context) sql.Type { return s.result }
func (*exactSum) IsNullable(*sql.Context) bool { return true }

func (s *exactSum) WithId(id sql.ColumnId) sql.IdExpression { //nolint:revive // The engine has named it.
	return &exactSum{s.Sum.WithId(id).(*aggregation.Sum), s.result}
}

func (s *exactSum) WithChildren(ctx *sql.Context, children ...sql.Expression) (sql.Expression, error) {
	sum, err := s.Sum.WithChildren(ctx, children...)
	if err != nil {
		return nil, err
	}
	return &exactSum{sum.(*aggregation.Sum), s.result}, nil
}

func (s *exactSum) NewBuffer(ctx *sql.Context) (sql.AggregationBuffer, error) {
	if s.result == types.Float64 {
		return s.Sum.NewBuffer(ctx)
	}
	term, err := transform.Clone(ctx, s.Child)
	return &sumBuffer{term: term}, err
}

type sumBuffer struct {
	term sql.Expression
	// total is nil until there is a value.
	total *apd.Decimal
}

func (b *sumBuffer) Update(ctx *sql.Context, r sql.Row) error {
	x, err := b.term.Eval(ctx, r)
	if x == nil || err != nil {
		return err
	}
	if b.total == nil {
		b.total = new(apd.Decimal)
	}
	return add(b.total, x)
}

// add skips NULL.
func add(total *apd.Decimal, x any) (err error) {
	term, ok := x.(*apd.Decimal)
	if !ok && x != nil {
		term, err = types.InternalDecimalType.ConvertToDecimal(x)
	}
	if x != nil && err == nil {
		_, err = sql.DecimalCtx.Add(total, total, term)
	}
	return err
}

func (b *sumBuffer) Eval(*sql.Context) (total any, _ error) {
	if b.total != nil {
		total = b.total
	}
	return total, nil
}

func (b *sumBuffer) Dispose(ctx *sql.Context) { expression.Dispose(ctx, b.term) }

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
