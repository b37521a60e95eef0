package expr

import (
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// collector builds the result of a rowwise function from the values of some rows, in rising order.
type collector struct {
	f      *Frame
	e      *Expr
	result *vector.Vector
	// numbers is nil unless the result has a fixed width.
	numbers []int64
	// row is the one that add sets, and ended counts the rows whose strings have their end.
	row, ended int32
	ownsNulls  bool
}

func (f *Frame) newCollector(e *Expr, nulls vector.Mask) collector {
	if e.Type.Kind.Variable() {
		return collector{f: f, e: e, result: f.texts(e.Type, nulls)}
	}
	result := f.numbers(e.Type, nulls)
	clear(bitsOf(result))
	return collector{f: f, e: e, result: result, numbers: bitsOf(result)}
}

// spare returns the memory that the next string will have, so that one which is built there needs no copy.
func (c *collector) spare() []byte { return c.result.Data[len(c.result.Data):] }

func (c *collector) add(x value.Value, err error) {
	v := c.result
	switch {
	case err != nil:
		c.f.failIn(c.e, err)
	case x.Kind == value.Null:
		if !c.ownsNulls {
			v.Nulls, c.ownsNulls = c.f.Mask(v.Nulls), true
		}
		v.Nulls.Set(int(c.row))
	case c.numbers != nil:
		c.numbers[c.row] = x.Int
	case len(v.Data)+len(x.Data) > maxVectorBytes:
		c.f.fail(errLongText)
	default:
		for ; c.ended < c.row; c.ended++ {
			v.Offsets[c.ended+1] = uint32(len(v.Data))
		}
		v.Data = append(v.Data, x.Data...)
	}
}

func (c *collector) finish() *vector.Vector {
	if c.e.Type.Kind.Variable() {
		kernel.Fill(c.result.Offsets[c.ended+1:], uint32(len(c.result.Data)))
	}
	return c.result
}
