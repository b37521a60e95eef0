package plan

import (
	"encoding/binary"
	"math"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// maxCodedDepth bounds the recursion over a damaged encoding. No query's tree is that deep.
const maxCodedDepth = 50_000

// coder both encodes and decodes, so that the two can't disagree. Each method is given a pointer to a field. If in is nil, it appends the
// field to out, and does not write it. Otherwise it sets the field from in.
type coder struct {
	out []byte
	in  *codec.Reader
	err error

	columns *Columns
	tables  Tables
	// query is set for a whole query, and catalog then finds its tables. shared counts the subplans that the next node may read.
	query   *Plan
	catalog Catalog
	shared  int
	depth   int
	// scalars has the expressions that have been coded, and numbers their positions from 1, for encoding.
	scalars []*Scalar
	numbers map[*Scalar]int
}

func (c *coder) failed() bool { return c.err != nil || c.in != nil && c.in.Err() != nil }

// enter goes one level deeper, unless it reports that decoding has failed.
func (c *coder) enter() (failed bool) {
	if c.depth++; c.depth > maxCodedDepth && c.in != nil {
		c.in.Fail()
	}
	return c.failed()
}

func (c *coder) leave() { c.depth-- }

func number[T ~int | ~int32 | ~int64 | ~uint8 | ~uint32](c *coder, n *T) {
	if c.in == nil {
		c.out = binary.AppendVarint(c.out, int64(*n))
	} else {
		*n = T(c.in.Varint())
	}
}

// index codes a number from 0 up to but not including end.
func (c *coder) index(n *int, end int) {
	if number(c, n); c.in != nil && (*n < 0 || *n >= end) {
		*n = 0
		c.in.Fail()
	}
}

func (c *coder) id(id *ColumnID) {
	n := int(*id)
	if c.index(&n, c.columns.Len()); c.in != nil {
		*id = ColumnID(n)
	}
}

func (c *coder) flags(flags ...*bool) {
	for _, flag := range flags {
		if c.in == nil {
			c.out = append(c.out, byte(kernel.Bit(*flag)))
		} else {
			*flag = c.in.Byte() != 0
		}
	}
}

func (c *coder) bytes(data *[]byte) {
	if c.in == nil {
		c.out = codec.AppendBytes(c.out, *data)
	} else {
		*data = c.in.Bytes()
	}
}

func (c *coder) text(s *string) {
	data := rawbytes.OfString(*s)
	if c.bytes(&data); c.in != nil {
		*s = string(data)
	}
}

func (c *coder) valueType(t *value.Type) {
	number(c, &t.Kind)
	number(c, &t.Scale)
}

func list[T any](c *coder, items *[]T, item func(*T)) {
	if c.in == nil {
		c.out = binary.AppendUvarint(c.out, uint64(len(*items)))
		for i := range *items {
			item(&(*items)[i])
		}
		return
	}
	for count := c.in.Count(); len(*items) < count && !c.failed(); {
		*items = append(*items, *new(T))
		item(&(*items)[len(*items)-1])
	}
}

// batch codes the live rows of a batch, column by column. Each value is a flag for NULL, and then its number or its bytes.
func (c *coder) batch(b **vector.Batch, types []value.Type) {
	var live []int32
	if c.in != nil {
		*b = &vector.Batch{Columns: make([]vector.Vector, len(types))}
		c.index(&(*b).Len, math.MaxInt32)
	} else {
		for row := (*b).NextLive(0); row >= 0; row = (*b).NextLive(row + 1) {
			live = append(live, int32(row))
		}
		number(c, new(len(live)))
	}
	for i, t := range types {
		v := &(*b).Columns[i]
		for _, row := range live {
			c.value(new(v.Value(int(row))), t)
		}
		for c.in != nil && v.Len < (*b).Len && !c.failed() {
			var x value.Value
			c.value(&x, t)
			v.Type = t
			v.Append(x)
		}
	}
}

func (c *coder) value(x *value.Value, t value.Type) {
	null := x.IsNull()
	switch c.flags(&null); {
	case null:
		return
	case t.Kind.Variable():
		c.bytes(&x.Data)
	default:
		number(c, &x.Int)
	}
	x.Type = t
}
