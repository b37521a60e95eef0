package expr

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// An expression that works row by row, and reads only columns with few codes, is computed once for each combination of their codes
// that occurs. The combinations are the rows of an inner frame, so this serves any operator, and a whole tree of them at once.

const (
	// mostSources is the number of columns whose codes are combined.
	mostSources = 3
	// leastPerCodeRows is the number of rows from which an inner frame pays off.
	leastPerCodeRows = 32
)

// combinations is an inner frame, whose Rows are the combinations that occur.
type combinations struct {
	*Frame
	// codes has the combination of each row of the outer frame.
	codes []uint32
}

// codeCount returns the number of a packed vector's codes, and one more if it has NULLs.
func codeCount(v *vector.Vector) int { return int(v.LastCode()) + 1 + int(kernel.Bit(v.Nulls != nil)) }

// combine reports false if computing e for each combination would not be faster than for each of rows.
func (f *Frame) combine(e *Expr, rows vector.Mask) (c combinations, ok bool) {
	if e.effort == kernelsOnly || f.Len < leastPerCodeRows || e.volatile || f.sources != nil || len(e.sources) == 0 || len(e.sources) > mostSources {
		return c, false
	}
	// Not all combinations need occur, so work that is slow enough gains even if they are more than the rows.
	var columns [mostSources]*vector.Vector
	total, most := 1, rows.Count()/4
	if e.effort == textWork {
		most *= 8
	}
	for i, source := range e.sources {
		if columns[i] = f.withCodes(source, most/total, e.effort == textWork); columns[i] == nil {
			return c, false
		}
		total *= codeCount(columns[i])
	}
	// The entries of one dictionary are faster to search as one text.
	dictionary := len(e.sources) == 1 && columns[0].Type.Kind.Variable()
	if f.dayCaches == nil {
		f.dayCaches = map[*Expr]dayCache{}
	}
	// The inner frame has a spare row, since a frame of one row counts its strings.
	c = combinations{&f.inner, Zeros[uint32](f, f.Len)}
	f.inner = Frame{Len: total + 1, ctx: f.ctx, sources: e.sources, columns: f.innerColumns[:0], dayCaches: f.dayCaches, memory: f.memory}
	stride := 1
	for _, v := range columns[:len(e.sources)] {
		addCodes(c.codes, v, uint32(stride))
		c.columns = append(c.columns, c.enumerate(v, stride, dictionary))
		// An earlier inner frame had another column at this address.
		delete(f.decoded, &c.columns[len(c.columns)-1])
		stride *= codeCount(v)
	}
	c.Rows = c.occurring(rows)
	return c, true
}

// withCodes returns a column as a packed vector, or nil if its codeCount would be more than most. It packs integers only if it is asked to.
func (f *Frame) withCodes(source column, most int, pack bool) *vector.Vector {
	position := f.position(source)
	switch v := &f.columns[position]; {
	case v.Packed && codeCount(v) <= most && (!v.Type.Kind.Variable() || len(v.Offsets) > 1):
		return f.Column(position)
	case v.Packed || !pack || !v.Type.Kind.Integral():
		return nil
	}
	v := f.Column(position)
	least, greatest := slices.Min(v.Ints[:f.Len]), slices.Max(v.Ints[:f.Len])
	if uint64(greatest-least) >= uint64(max(most-1, 0)) {
		return nil
	}
	codes := Zeros[uint32](f, f.Len)
	for i := range codes {
		codes[i] = uint32(v.Ints[i] - least)
	}
	return f.view(vector.Vector{
		Type: v.Type, Len: f.Len, Nulls: v.Nulls, Packed: true, Width: 4, Base: least, MaxCode: uint32(greatest - least), Codes: rawbytes.Of(codes),
	})
}

// addCodes adds each row's code times stride. NULL has the code after the last.
func addCodes(sums []uint32, v *vector.Vector, stride uint32) {
	switch v.Width {
	case 1:
		addScaled(sums, v.Codes, stride)
	case 2:
		addScaled(sums, rawbytes.As[uint16](v.Codes), stride)
	case 4:
		addScaled(sums, rawbytes.As[uint32](v.Codes), stride)
	}
	null := v.LastCode() + 1
	for row := range v.Nulls.All() {
		sums[row] += (null - v.Code(row)) * stride
	}
}

func addScaled[C uint8 | uint16 | uint32](sums []uint32, codes []C, stride uint32) {
	for i, code := range codes[:len(sums)] {
		sums[i] += uint32(code) * stride
	}
}

// enumerate returns the values that v has in the combinations. The only column of strings becomes plain.
func (c combinations) enumerate(v *vector.Vector, stride int, dictionary bool) vector.Vector {
	values, count := int(v.LastCode())+1, codeCount(v)
	column, slots := *v, Zeros[uint32](c.Frame, c.Len+1)
	if column.Len, column.Nulls = c.Len, nil; count > values {
		column.Nulls = c.Mask(nil)
		for from := values * stride; from < c.Len-1; from += count * stride {
			column.Nulls.SetRange(from, from+stride)
		}
	}
	if dictionary {
		kernel.Fill(slots[copy(slots, v.Offsets[:values+1]):], v.Offsets[values])
		return vector.Vector{Type: v.Type, Len: c.Len, Nulls: column.Nulls, Offsets: slots, Data: v.Data}
	}
	for from := 0; from < c.Len-1; from += count * stride {
		for code := range values {
			for i := range stride {
				slots[from+code*stride+i] = uint32(code)
			}
		}
	}
	column.Width, column.MaxCode, column.Codes = 4, v.LastCode(), rawbytes.Of(slots[:c.Len])
	return column
}

// occurring returns the combinations of some rows. No other may raise an error.
func (c combinations) occurring(rows vector.Mask) vector.Mask {
	seen := rawbytes.Of(Zeros[uint32](c.Frame, (c.Len+3)/4))[:c.Len]
	for w, word := range rows {
		if word == ^uint64(0) {
			for _, code := range c.codes[64*w:][:64] {
				seen[code] = 1
			}
			continue
		}
		for bit := range rows[w : w+1].All() {
			seen[c.codes[64*w+bit]] = 1
		}
	}
	mask := c.Mask(nil)
	mask.SetRange(0, c.Len)
	kernel.Keep(mask, seen, 1, 1, 1)
	return mask
}

// keep narrows rows to those whose combination is in a mask.
func (c combinations) keep(rows, wanted vector.Mask) {
	bitmap := c.words(max(len(wanted), kernel.LeastBitmapWords))
	copy(bitmap, wanted)
	kernel.KeepInBitmap(rows, rawbytes.Of(c.codes), 4, 0, bitmap)
}

// testPerCode is test for the combinations.
func (f *Frame) testPerCode(c combinations, e *Expr, rows, unknown vector.Mask) {
	var nulls vector.Mask
	if unknown != nil {
		nulls = c.Mask(nil)
	}
	c.test(e, c.Rows, nulls)
	if f.fail(c.err); kernel.Any(nulls) {
		open := f.Mask(rows)
		c.keep(open, nulls)
		kernel.Or(unknown, open)
	}
	c.keep(rows, c.Rows)
}

// evalPerCode is eval for the combinations.
func (f *Frame) evalPerCode(c combinations, e *Expr, rows vector.Mask) *vector.Vector {
	results := c.eval(e, c.Rows)
	if f.fail(c.err); f.err != nil {
		return f.view(vector.AllNull(e.Type, f.Len))
	}
	var nulls vector.Mask
	valid := c.Without(c.Rows, results.Nulls)
	if !slices.Equal(valid, c.Rows) {
		nulls = f.Mask(rows)
		c.keep(nulls, results.Nulls)
	}
	if results.Type.Kind.Variable() {
		return f.lookUpTexts(results, valid, c.codes, rows, nulls)
	}
	return f.lookUpNumbers(c.Plain(results), valid, c.codes, nulls)
}
