package generator

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// longStride is about 13 days, so that timestamps can lie well clear of the time at which rows expire.
const longStride = 1 << 40

// table is a schema, and a way to make its rows. Keys are numbered from 0, and are few enough for transactions to meet on them.
type table struct {
	name    string
	columns []*column
	key     []*column
	keys    int
	indexes []index
	// expiry is the column by which rows expire, if there is one.
	expiry *column
	// dropped has the names of the dropped columns.
	dropped []string
	// cursor is the number of the key that was used last. The next key is likely to be near it.
	cursor int
	// recent has the last few rows that were made.
	recent []map[*column]value.Value
}

// column generates values. Each column has its own distribution, so that every encoding is exercised.
type column struct {
	random
	kivi.Column
	// stride is the gap between neighbouring values.
	stride int64
	// distinct is the number of ordinary values, or zero if values rise with the key, which lets leaf statistics prune.
	distinct int
	// nulls and edgeChance are chances in 100.
	nulls, edgeChance int
	prefix            string
	// byDefault is nil if the column has no default.
	byDefault *value.Value
}

func (r random) table(name string) *table {
	t := &table{name: name, keys: pick(r, 20, 150, 400, 1000)}
	for i := range 1 + r.IntN(6) {
		t.columns = append(t.columns, r.column(i))
	}
	for _, i := range r.Perm(len(t.columns))[:min(pick(r, 0, 1, 1, 1, 1, 2, 2, 3), len(t.columns))] {
		t.key = append(t.key, t.columns[i])
	}
	if len(t.key) > 0 && t.key[0].Type == kivi.Bool && !r.oneIn(8) {
		slices.Reverse(t.key)
	}
	return t
}

func (r random) column(position int) *column {
	c := &column{random: r, stride: pick[int64](r, 1, 1, 25, 300, 100_000, longStride), distinct: pick(r, 0, 0, 1, 5, 200, 5000), edgeChance: pick(r, 0, 0, 1, 10)}
	c.Type = pick(r, kivi.Bool, kivi.Int64, kivi.Int64, kivi.Float64, kivi.Float64, kivi.Decimal, kivi.String, kivi.String, kivi.Bytes, kivi.Date, kivi.Timestamp)
	c.Name = fmt.Sprint(string(rune('a'+position)), "_", c.Type)
	if c.NotNull = r.oneIn(4); !c.NotNull {
		c.nulls = pick(r, 0, 2, 20, 90)
	}
	if c.Type == kivi.Decimal {
		c.Scale = pick(r, 0, 2, 2, 9, 18)
	}
	if c.Type == kivi.Timestamp && r.oneIn(2) {
		c.stride = longStride
	}
	// Statistics keep only the start of a string.
	c.prefix = pick(r, "", "k", "é", strings.Repeat("long", 8))
	if r.oneIn(4) {
		c.drawDefault()
	}
	return c
}

func (c *column) drawDefault() {
	v := c.draw(c.IntN(200))
	for len(v.Data) > script.LongestDefault {
		v = c.draw(0)
	}
	c.byDefault = &v
}

func (c *column) definition() string {
	text := fmt.Sprint(c.Name, " ", c.Type)
	if c.Type == kivi.Decimal {
		text += fmt.Sprintf("(%d)", c.Scale)
	}
	if c.NotNull {
		text += " not null"
	}
	if c.byDefault != nil {
		text += " default " + script.Literal(*c.byDefault)
	}
	return text
}

func (t *table) definition() string {
	var columns, key []string
	for _, c := range t.columns {
		columns = append(columns, c.definition())
	}
	for _, c := range t.key {
		key = append(key, c.Name)
	}
	if key == nil {
		return fmt.Sprintf("%s (%s)", t.name, strings.Join(columns, ", "))
	}
	return fmt.Sprintf("%s (%s) key (%s)", t.name, strings.Join(columns, ", "), strings.Join(key, ", "))
}

// keyAt returns the n-th key. The later columns of a key are n's last digits.
func (t *table) keyAt(n int) script.Row {
	const base = 6
	key := make(script.Row, len(t.key))
	for i, c := range slices.Backward(t.key) {
		digit := n
		if i > 0 {
			digit, n = n%base, n/base
		}
		edgeValues := c.edgeValues()
		if key[i] = c.ordinary(digit); c.edgeChance > 0 && digit%3 == 0 && digit/3 < len(edgeValues) {
			key[i] = edgeValues[digit/3]
		}
	}
	return key
}

// rowAt returns a new row for the n-th key.
func (t *table) rowAt(n int) script.Row {
	const remembered = 30
	row, byColumn := t.valuesAt(n, t.columns), map[*column]value.Value{}
	for i, c := range t.columns {
		byColumn[c] = row[i]
	}
	t.recent = append(t.recent[max(len(t.recent)-remembered, 0):], byColumn)
	return row
}

func (t *table) valuesAt(n int, columns []*column) (row script.Row) {
	key := t.keyAt(n)
	for _, c := range columns {
		if i := slices.Index(t.key, c); i >= 0 {
			row = append(row, key[i])
		} else {
			row = append(row, c.draw(n))
		}
	}
	return row
}

func (c *column) draw(n int) value.Value {
	switch {
	case c.byDefault != nil && c.oneIn(4):
		return *c.byDefault
	case c.IntN(100) < c.nulls:
		return value.Value{}
	case c.IntN(100) >= c.edgeChance && c.distinct > 0:
		return c.ordinary(c.IntN(c.distinct))
	case c.IntN(100) >= c.edgeChance:
		return c.ordinary(n + c.IntN(20))
	case script.TypeOf(c.Column).Kind.Variable() && c.oneIn(3):
		return c.text(strings.Repeat("w", pick(c.random, 100, 100, 3000, 3000, 70_000)))
	default:
		return pick(c.random, c.edgeValues()...)
	}
}

// ordinary returns the n-th value of a rising sequence that passes through zero.
func (c *column) ordinary(n int) value.Value {
	number := int64(n-10) * c.stride
	switch c.Type {
	case kivi.Bool:
		return value.OfBool(n%2 == 1)
	case kivi.Float64:
		// Hundredths can be stored as integers, and sevenths can't.
		if c.stride == 300 {
			return value.OfFloat(float64(number) / 7)
		}
		return value.OfFloat(float64(number) / 100)
	case kivi.String, kivi.Bytes:
		return c.text(fmt.Sprintf("%s%03d", c.prefix, n))
	case kivi.Date:
		return c.integers(int64(n-10) * min(c.stride, 300))[0]
	default:
		return c.integers(number)[0]
	}
}

// edgeValues returns the extreme and special values of the column's type.
func (c *column) edgeValues() (values []value.Value) {
	switch c.Type {
	case kivi.Bool:
		return c.integers(0, 1)
	case kivi.Float64:
		for _, f := range []float64{math.NaN(), math.Copysign(0, -1), math.Inf(-1), math.Inf(1), math.MaxFloat64, -math.MaxFloat64, 5e-324, 1 << 53} {
			values = append(values, value.OfFloat(f))
		}
		return values
	case kivi.String:
		return []value.Value{c.text(""), c.text("\x00"), c.text("\x00\x00"), c.text("\x00\x01"), c.text("\U0010ffff"), c.text(strings.Repeat("z", 600))}
	case kivi.Bytes:
		return []value.Value{c.text(""), c.text("\x00"), c.text("\x00\xff"), c.text("\xff"), c.text(strings.Repeat("\xff", 40))}
	case kivi.Decimal:
		return c.integers(value.MaxDecimal, -value.MaxDecimal, -1)
	case kivi.Date:
		const firstDay, lastDay = -719_162, 2_932_896
		return c.integers(firstDay, lastDay, -1)
	default:
		return c.integers(math.MaxInt64, math.MinInt64, -1, 1<<32, math.MaxInt64-1)
	}
}

func (c *column) text(s string) value.Value {
	return value.Value{Type: script.TypeOf(c.Column), Data: []byte(s)}
}

func (c *column) integers(numbers ...int64) (values []value.Value) {
	for _, n := range numbers {
		values = append(values, value.Value{Type: script.TypeOf(c.Column), Int: n})
	}
	return values
}
