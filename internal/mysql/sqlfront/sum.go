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

// exactSum is SUM. As in MySQL that of integers or decimals is a decimal, where the engine's own is always a float.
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
