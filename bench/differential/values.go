package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
)

type random struct{ *rand.Rand }

func newRandom(seed uint64) random { return random{rand.New(rand.NewPCG(seed, 0))} }

func pick[T any](d random, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d random) percent(chance int) bool { return d.IntN(100) < chance }

func (d random) typeOf(kind value.Kind) value.Type {
	if kind == value.Decimal {
		return value.Type{Kind: kind, Scale: pick[uint8](d, 0, 1, 2, 2, 2, 3, 4, 9, 18)}
	}
	return value.Type{Kind: kind}
}

var syllables = []string{"", "a", "ab", "B", "é", "z", "1", " ", "日本", "_"}

// ordinary returns the nth of the everyday values of a type.
func ordinary(t value.Type, n int64) value.Value {
	v := value.Value{Type: t, Int: n}
	switch t.Kind {
	case value.Bool:
		v.Int &= 1
	case value.Float64:
		v = value.OfFloat(float64(n*35) / 100)
	case value.Decimal:
		v.Int *= 25
	case value.String, value.Bytes:
		for rest := uint64(n<<1 ^ n>>63); rest > 0; rest /= 10 {
			v.Data = append(v.Data, syllables[rest%10]...)
		}
		v.Int = 0
	case value.Date:
		v.Int = 11_000 + 13*n
	case value.Timestamp:
		v.Int = (11_000+13*(n/2))*value.MicrosPerDay + n%2*(n*n*7_654_321%value.MicrosPerDay)
	}
	return v
}

var (
	extremeInts = []int64{
		math.MaxInt64, math.MaxInt64 - 1, math.MinInt64, math.MinInt64 + 1, 1 << 53, 1<<53 + 1, -1<<53 - 1, 1 << 62,
		math.MaxInt32, math.MaxInt32 + 1, math.MinInt32, 1 << 32, 3_037_000_500, 1e18, 5e18, -1e16, 255, 256, 65_536, 0, -1,
	}
	extremeFloats = []float64{
		math.NaN(), math.NaN(), math.Inf(1), math.Inf(-1), 0, math.Copysign(0, -1), math.Copysign(0, -1),
		math.MaxFloat64, -math.MaxFloat64, math.SmallestNonzeroFloat64, 1 << 53, 1 << 63, -1 << 63,
		1e15, 1e16, 1e21, 1e-4, 1e-5, 1e-300, 0.5, 2.5, -1.5, 0.49999999999999994, 1.005, 1.0 / 3, 123456789.125,
	}
	extremeDecimals = []int64{value.MaxDecimal, -value.MaxDecimal, value.MaxDecimal - 4, 1<<53 + 1, 123456789012345678, 5e17, 1e9, -5, 1, 0}
	// The last are the least and the greatest that a timestamp of DuckDB's Go driver holds.
	extremeDays    = []int64{0, -1, 11_016, -25_509, 19_722, -141_428, -719_162, -719_163, -800_000, 2_932_896, 2_932_897, -106_751_000, 106_751_000}
	extremeStrings = []string{
		"", "", " ", "\x00", "a\x00", "a\x00b", "a\x01", "%", "50%", "a_b", `\`, "it's", `"`, "a\nb", "--", "NULL",
		"Straße", "ÀÉÎ", "İı", "ǅ", "ΟΔΟΣ", "e\u0301", "😀", "👩\u200d🔬", "\U0010FFFF", "a\U0010FFFF", "\x7f", "ÿ",
		strings.Repeat("long ", 8), strings.Repeat("long ", 8) + "er", strings.Repeat("é", 17), strings.Repeat("xy", 700),
	}
	extremeBytes = []string{"\xff", "\xff\xff", "a\xff", "\x00\xff", "\x80", "\xc3", strings.Repeat("\xff", 40)}
)

func (d random) extreme(t value.Type) value.Value {
	v := value.Value{Type: t}
	switch t.Kind {
	case value.Bool:
		v.Int = d.Int64N(2)
	case value.Int64:
		v.Int = pick(d, pick(d, extremeInts...), pick(d, extremeInts...), int64(d.Uint64())>>d.IntN(64))
	case value.Float64:
		v = value.OfFloat(pick(d, pick(d, extremeFloats...), pick(d, extremeFloats...), d.NormFloat64()*math.Pow10(d.IntN(30)-10)))
	case value.Decimal:
		v.Int = pick(d, pick(d, extremeDecimals...), (d.Int64N(2*value.MaxDecimal)-value.MaxDecimal)>>d.IntN(50))
	case value.String:
		v.Data = []byte(pick(d, extremeStrings...))
	case value.Bytes:
		v.Data = []byte(pick(d, pick(d, extremeStrings...), pick(d, extremeBytes...)))
	case value.Date:
		v.Int = pick(d, extremeDays...)
	case value.Timestamp:
		v.Int = pick(d, extremeDays...)*value.MicrosPerDay + pick(d, 0, 1, -1, 500_000, d.Int64N(value.MicrosPerDay))
	}
	return v
}

// sizeOf returns the magnitude of a number, or of a time in days. It is 0 for what is not finite.
func sizeOf(v value.Value) (size float64, finite bool) {
	switch v.Kind {
	case value.Float64:
		if size = math.Abs(v.Float()); !(size <= math.MaxFloat64) {
			return 0, false
		}
		return size, true
	case value.Timestamp:
		return math.Abs(float64(v.Int)) / value.MicrosPerDay, true
	default:
		return math.Abs(float64(v.Int)) / math.Pow10(int(v.Scale)), true
	}
}

// limit returns a magnitude that surely fits a type.
func limit(t value.Type) float64 {
	switch t.Kind {
	case value.Int64:
		return 9e18
	case value.Decimal:
		return 0.99 * math.Pow10(value.DecimalDigits-int(t.Scale))
	case value.Date, value.Timestamp:
		return 106_751_900
	default:
		return math.Inf(1)
	}
}

var sqlNames = map[value.Kind][]string{
	value.Bool: {"BOOLEAN", "bool"}, value.Int64: {"BIGINT", "int64"}, value.Float64: {"DOUBLE", "double precision"},
	value.String: {"VARCHAR", "text", "STRING"}, value.Bytes: {"BLOB"}, value.Date: {"DATE"}, value.Timestamp: {"TIMESTAMP", "datetime"},
}

func sqlName(t value.Type) string {
	if t.Kind == value.Decimal {
		return fmt.Sprintf("DECIMAL(18,%d)", t.Scale)
	}
	return sqlNames[t.Kind][0]
}

// spellings holds texts that are, or nearly are, values of a kind.
var spellings = map[value.Kind][]string{
	value.Bool:    {"true", "FALSE", "t", "F", "1", "0", "yes", "No", "y", "on", "2", "", " true", "tr"},
	value.Int64:   numerals,
	value.Float64: numerals,
	value.Decimal: numerals,
	value.Bytes:   {"", "ab", `\x00`, `\xfF\x41`, `\x4`, `\`, `a\b`, `\X41`},
	value.Date:    moments, value.Timestamp: moments,
}

var (
	numerals = []string{
		"0", "-0", "12", "+12", " 12 ", "\t7\n", "007", "1.5", "2.5", "-2.5", "0.49", "1.005", ".5", "5.", "1e2", "1.5E-1", "1e+3", "15e-1", "1e30",
		"9223372036854775807", "9223372036854775808", "-9223372036854775808", "0.1234567890123456789", "1_000", "1_0.2_5", "1__0", "_1", "1_", "0x1F", "0b101", "0x1p2",
		"nan", "NaN", "inf", "-Infinity", "+inf", "1e400", "1e-400", "", " ", ".", "1,5", "1 2", "12a", "e1", "--1", "١", "\u00a012",
	}
	moments = []string{
		"2001-01-31", "2001-1-2", " 2001-01-31", "2001/01/31", "2001 01 31", "2000-02-29", "1900-02-29", "2001-13-01", "2001-04-31", "2001-01", "20010131", "",
		"0001-01-01", "0044-03-15 (BC)", "-0043-03-15", "0000-01-01", "12345-06-07", "99-01-02", "2001-01/31", "2001-01-311",
		"2001-01-31 10:30", "2001-01-31 10:30:15", "2001-01-31T10:30:15", "2001-01-31 1:2:3", "2001-01-31 10:30:15.5", "2001-01-31 10:30:15.1234567",
		"2001-01-31T10:30:15Z", "2001-01-31 23:30:15-02", "2001-01-31 00:30:15+05:30", "2001-01-31 10:30:15+0530", "2001-01-31 10:30:15 UTC",
		"2001-01-31 24:00:00", "2001-01-31 25:00:00", "2001-01-31 10:60:00", "2001-01-31 23:59:60", "2001-01-31 10", "2001-01-31 noon", "2001-01-31  10:30:15", "soon",
	}
)
