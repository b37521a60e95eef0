package value

import (
	"cmp"
	"database/sql"
	"math"
	"strings"
	"testing"
	"time"
)

var (
	boolean, integer, float = Type{Kind: Bool}, Type{Kind: Int64}, Type{Kind: Float64}
	str, blob               = Type{Kind: String}, Type{Kind: Bytes}
	date, timestamp         = Type{Kind: Date}, Type{Kind: Timestamp}
	money                   = Type{Kind: Decimal, Scale: 2}
)

// matches takes the text of a value of type t, or "error: " and a part of a message.
func matches(v Value, err error, t Type, want string) bool {
	if message, fails := strings.CutPrefix(want, "error: "); fails {
		return err != nil && strings.Contains(err.Error(), message)
	}
	return err == nil && v.String() == want && (v.Type == t || v.IsNull())
}

func TestParse(t *testing.T) {
	for typ, cases := range map[Type]map[string]string{
		boolean: {"tRuE": "true", "0": "false", "yes": "error: not a bool"},
		integer: {"-9223372036854775808": "-9223372036854775808", "9223372036854775808": "error: not an int64", "1.0": "error: not an int64"},
		float: {
			"-0": "-0", "1e20": "100000000000000000000", "1e21": "1e+21", "1e-6": "0.000001", "5e-324": "5e-324",
			"nan": "NaN", "-inf": "-Inf", "1e999": "error: not a float64",
		},
		money: {
			"-.05": "-0.05", "+007.": "7.00", "-0": "0.00", "1.2300": "1.23", "-9999999999999999.99": "-9999999999999999.99",
			"1.234": "error: 2 digits after", "10000000000000000": "error: 16 digits before",
			"": "error: plain", ".": "error: plain", "-+1": "error: plain", "1e2": "error: plain", "1.2.3": "error: plain",
		},
		{Kind: Decimal}:            {"999999999999999999": "999999999999999999", "0.5": "error: 0 digits after"},
		{Kind: Decimal, Scale: 18}: {"-0.000000000000000001": "-0.000000000000000001", "1": "error: 0 digits before"},
		date:                       {"2000-02-29": "2000-02-29", "0001-01-01": "0001-01-01", "1900-02-29": "error: not a date"},
		timestamp: {
			"2001-01-31":                  "2001-01-31T00:00:00Z",
			"2001-01-31 10:30":            "2001-01-31T10:30:00Z",
			"2001-01-31T00:00:00.5+05:30": "2001-01-30T18:30:00.5Z",
			"2001-01-31 23:00:00-08":      "2001-02-01T07:00:00Z",
			"1969-12-31 23:59:59.9999999": "1969-12-31T23:59:59.999999Z",
			"2001-01-31 25:00":            "error: not a timestamp",
			"":                            "error: not a timestamp",
		},
		str:  {"": "", " é ": " é "},
		blob: {"": `\x`, "\x00\xff": `\x00ff`},
	} {
		for text, want := range cases {
			if v, err := Parse(typ, text); !matches(v, err, typ, want) {
				t.Errorf("%q as %s: got %s, %v; want %s", text, typ, v, err, want)
			}
		}
	}
}

func TestFrom(t *testing.T) {
	type label string
	early := time.Date(2024, 1, 1, 0, 30, 0, 1999, time.FixedZone("", 2*60*60))
	for _, c := range []struct {
		typ  Type
		from any
		want string
	}{
		{integer, nil, "NULL"},
		{integer, (*int)(nil), "NULL"},
		{integer, new(int8(-7)), "-7"},
		{integer, uint64(math.MaxInt64 + 1), "error: does not fit"},
		{integer, 1.0, "error: is not an int64"},
		{integer, struct{}{}, "error: can't be stored"},
		{float, int64(1 << 53), "9007199254740992"},
		{float, int64(1<<53 + 1), "error: no exact float64"},
		{float, int64(math.MaxInt64), "error: no exact float64"},
		{money, 19.99, "19.99"},
		{money, 5, "5.00"},
		{money, "1.5", "1.50"},
		{money, 0.005, "error: 2 digits after"},
		{money, math.NaN(), "error: not a plain decimal"},
		{str, label("a"), "a"},
		{str, []byte("é"), "é"},
		{str, "\xff", "error: not valid UTF-8"},
		{blob, "\xff", `\xff`},
		{timestamp, early, "2023-12-31T22:30:00.000001Z"},
		{timestamp, early.AddDate(300_000, 0, 0), "error: out of range"},
		{date, "2024-01-01", "2024-01-01"},
		{date, time.Unix(-1, 0).UTC(), "1969-12-31"},
		{date, (*time.Time)(nil), "NULL"},
		{date, sql.NullTime{}, "NULL"},
		// A date is the day in the time's own zone, however the time is wrapped.
		{date, early, "2024-01-01"},
		{date, &early, "2024-01-01"},
		{date, sql.NullTime{Time: early, Valid: true}, "2024-01-01"},
		{date, sql.Null[time.Time]{V: early, Valid: true}, "2024-01-01"},
	} {
		if v, err := From(c.typ, c.from); !matches(v, err, c.typ, c.want) {
			t.Errorf("the %T %[1]v as %s: got %s, %v; want %s", c.from, c.typ, v, err, c.want)
		}
	}
}

func TestFloatOrder(t *testing.T) {
	const tiny = math.SmallestNonzeroFloat64
	rising := [][]float64{
		{math.Inf(-1)}, {-1}, {-tiny}, {0, math.Copysign(0, -1)}, {tiny}, {math.MaxFloat64}, {math.Inf(1)},
		{math.NaN(), math.Copysign(math.NaN(), -1)},
	}
	for i, equals := range rising {
		for _, x := range equals {
			for j, others := range rising {
				if got := Compare(OfFloat(x), OfFloat(others[0])); got != cmp.Compare(i, j) {
					t.Errorf("comparing %v with %v gives %d", x, others[0], got)
				}
			}
			if back := FloatOfRank(FloatRank(x)); cmp.Compare(back, x) != 0 {
				t.Errorf("%v comes back from its rank as %v", x, back)
			}
		}
	}
}
