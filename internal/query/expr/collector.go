package expr

import (
	"errors"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// outcome is the result of a rowwise function, whose type the expression has. Unlike a value.Value it is small enough for the compiler to
// keep in registers, which halves the time of most functions.
type outcome struct {
	// These are a value's Data and Int.
	data []byte
	bits int64
}

// errNull is how a rowwise function returns NULL.
var errNull = errors.New("the result is NULL")

// stringOf shares data.
func stringOf(data []byte) outcome { return outcome{data: data} }

func intOf(n int64) outcome { return outcome{bits: n} }

func boolOf(b bool) outcome { return intOf(int64(kernel.Bit(b))) }

func outcomeOf(v value.Value, err error) (outcome, error) {
	if err == nil && v.Kind == value.Null {
		err = errNull
	}
	return outcome{v.Data, v.Int}, err
}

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

func (c *collector) add(x outcome, err error) {
	v := c.result
	switch {
	case err != nil && !errors.Is(err, errNull):
		c.f.failIn(c.e, err)
	case err != nil:
		if !c.ownsNulls {
			v.Nulls, c.ownsNulls = c.f.Mask(v.Nulls), true
		}
		v.Nulls.Set(int(c.row))
	case c.numbers != nil:
		c.numbers[c.row] = x.bits
	case len(v.Data)+len(x.data) > maxVectorBytes:
		c.f.fail(errLongText)
	default:
		for ; c.ended < c.row; c.ended++ {
			v.Offsets[c.ended+1] = uint32(len(v.Data))
		}
		v.Data = append(v.Data, x.data...)
	}
}

func (c *collector) finish() *vector.Vector {
	if c.e.Type.Kind.Variable() {
		kernel.Fill(c.result.Offsets[c.ended+1:], uint32(len(c.result.Data)))
	}
	return c.result
}
