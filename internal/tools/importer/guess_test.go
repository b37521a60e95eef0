package importer

import (
	"errors"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// columnFile writes values, which are parted by |, as the column v of a file.
func columnFile(t *testing.T, separator, values string) string {
	return writeFile(t, "f.csv", "v"+separator+"\n\""+strings.ReplaceAll(values, "|", "\""+separator+"\n\"")+"\""+separator+"\n")
}

func TestGuess(t *testing.T) {
	// An empty want means that the values are kept as they are.
	for _, c := range []struct{ values, kind, want string }{
		{"1|-2|0|+3| 4 ", "int64", "1|-2|0|3|4"},
		{"9223372036854775807|-9223372036854775808", "int64", ""},
		{"1,234|12,345,678|\u22125", "int64", "1234|12345678|-5"},
		{"1||NA|n/a|NULL", "int64", "1|NULL|NULL|NULL|NULL"},
		{"1|1.5|.5|2.|1e3|-1.5E-2|1,234.5", "float64", "1|1.5|0.5|2|1000|-0.015|1234.5"},
		{"1|NaN|-inf|Infinity", "float64", "1|NaN|-Inf|+Inf"},
		{"1|-0", "float64", ""},
		{"0.10000000000000001|1.000000000000000056e-01|0.30000000000000004", "float64", "0.1|0.1|0.30000000000000004"},
		{"TRUE|false", "bool", "true|false"},
		{"NO|Yes", "bool", "false|true"},
		{"2024-02-29|2024/3/1|1 Mar 2024|March 2, 2024|0001-01-01", "date", "2024-02-29|2024-03-01|2024-03-01|2024-03-02|0001-01-01"},
		{"01/02/2024|31/01/2024", "date", "2024-02-01|2024-01-31"},
		{"01/02/2024|1/31/2024", "date", "2024-01-02|2024-01-31"},
		{"01.02.2024", "date", "2024-02-01"},
		{"01/01/2024|02/02/2024", "date", "2024-01-01|2024-02-02"},
		{"1969-12-31|2024-01-02 03:04", "timestamp", "1969-12-31T00:00:00Z|2024-01-02T03:04:00Z"},
		{"2024-01-02T03:04:05.5+05:30|2024-01-02 03:04:05 -0100", "timestamp", "2024-01-01T21:34:05.5Z|2024-01-02T04:04:05Z"},
		{"1/31/2024 12:05 AM|1/31/2024 12:05:01 PM", "timestamp", "2024-01-31T00:05:00Z|2024-01-31T12:05:01Z"},

		{"01234|98765", "string", ""},
		{"98765|-01", "string", ""},
		{"12345678901234567890|12345678901234567891", "string", ""},
		{"10000000000000000000|1", "string", ""},
		{"9007199254740993|1.5", "string", ""},
		{"1.5|12345678901234567.89", "string", ""},
		{"1e999", "string", ""},
		{"1e-999", "string", ""},
		{"+14155550100", "string", ""},
		{"1,2|3,4", "string", ""},
		{"123 456", "string", ""},
		{"0x10", "string", ""},
		{"1_000", "string", ""},
		{"Nan|Inf", "string", ""},
		{"NA|null|-", "string", ""},
		{"NO|NO", "string", ""},
		{"F|F", "string", ""},
		{"true|1", "string", ""},
		{"1|2024-01-01", "string", ""},
		{"2024-01-01|1", "string", ""},
		{"2023-02-29", "string", ""},
		{"2024.1.3", "string", ""},
		{"1/2/24", "string", ""},
		{"13/01/2024|01/13/2024", "string", ""},
		{"2024-01-01 25:00", "string", ""},
		{"2024-01-01 10:00 EST", "string", ""},
		{"10:30", "string", ""},
	} {
		if c.want == "" {
			c.want = c.values
		}
		got, err := read(t, columnFile(t, ",", c.values), Options{})
		if rows := strings.Join(got.rows, "|"); err != nil || got.columns != "v "+c.kind || rows != c.want {
			t.Errorf("%s: got %s %s (%v), want %s %s", c.values, got.columns, rows, err, c.kind, c.want)
		}
	}
}

func TestLastValueCounts(t *testing.T) {
	integers := "id,amount\n" + strings.Repeat("1,7\n", 30_000)
	path := writeFile(t, "orders.csv", integers+"1,1.5\n")
	got, err := read(t, path, Options{})
	must(t, err)
	if got.columns != "id int64, amount float64" || got.rows[0] != "1|7" || got.rows[30_000] != "1|1.5" {
		t.Errorf("got %s, ending in %s", got.columns, got.rows[30_000])
	}
	_, err = read(t, path, types(t, "amount=int64"))
	expectError(t, err, `orders.csv line 30002, column "amount": "1.5" is not an int64; pass --type amount=float64`)

	got, err = read(t, writeFile(t, "orders.csv", integers+"1,#DIV/0!\n"), Options{})
	if want := `column "amount" is text, because of "#DIV/0!" on line 30002`; err != nil || got.notices != want {
		t.Errorf("got the notices %q (%v), want %q", got.notices, err, want)
	}
}

func TestAmountsStayTextAndAreTold(t *testing.T) {
	for _, amount := range []string{"$1,200.50", "(7.75)", "7.75-", "12 kg", "5%"} {
		expect(t, columnFile(t, ",", amount), Options{}, table{"v string", []string{amount}, "is text, because of"})
	}
}

func TestTwoMeanings(t *testing.T) {
	dates := columnFile(t, ",", "01/01/2024|01/02/2024")
	_, err := read(t, dates, Options{})
	expectError(t, err, `line 3, column "v"`, "--type v=date:dmy or --type v=date:mdy")
	if _, err := read(t, dates, types(t, "v=date")); !errors.Is(err, ErrAmbiguous) {
		t.Errorf("a type without a style gives %v", err)
	}
	expect(t, dates, types(t, "V=date:mdy"), table{"v date", []string{"2024-01-01", "2024-01-02"}, ""})

	numbers := columnFile(t, ";", "1,234|5")
	_, err = read(t, numbers, Options{})
	expectError(t, err, "--type v=int64:point or --type v=float64:comma")
	expect(t, numbers, types(t, "v=float64:comma"), table{"v float64", []string{"1.234", "5"}, ""})
	expect(t, columnFile(t, ";", "1.234"), Options{}, table{"v float64", []string{"1.234"}, "--type v=int64:comma"})

	// One column shows how the others are written.
	expect(t, writeFile(t, "f.csv", "a;b;c;d\n1.234;0,5;01/02/2024;13/02/2024\n"), Options{},
		table{"a int64, b float64, c date, d date", []string{"1234|0.5|2024-02-01|2024-02-13"}, ""})
}

func TestGivenTypes(t *testing.T) {
	path := writeFile(t, "f.csv", "a,b,c,d,e,f\n007,12.5,yes,\\x00ff,12.0,5\n")
	options := types(t, "a=int", "b=decimal(10, 2)", "c=bool", "d=bytes", "e=int64")
	options.Text = true
	expect(t, path, options, table{"a int64, b decimal(18,2), c bool, d bytes, e int64, f string", []string{`7|12.50|true|\x00ff|12|5`}, ""})

	_, err := read(t, path, types(t, "b=decimal(18,0)"))
	expectError(t, err, `line 2, column "b"`, "is not a decimal(18,0)")
	_, err = read(t, path, types(t, "z=int64"))
	expectError(t, err, `no column "z"`, "a, b, c")
	for _, bad := range []string{"", "money", "decimal", "decimal(19,2)", "decimal(4,5)", "date:comma", "string:dmy"} {
		if _, err := ParseType(bad); err == nil {
			t.Errorf("ParseType(%q) succeeds", bad)
		}
	}
}

func TestNanosecondsAreTold(t *testing.T) {
	expect(t, columnFile(t, ",", "2024-01-01T00:00:00.123456789Z"), Options{},
		table{"v timestamp", []string{"2024-01-01T00:00:00.123456Z"}, "nanoseconds were dropped"})
	expect(t, columnFile(t, ",", "2024-01-01T00:00:00.123456000Z"), Options{},
		table{"v timestamp", []string{"2024-01-01T00:00:00.123456Z"}, ""})
}

func TestParsersAgreeWithTheStandardLibrary(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	floats := parser{Type: candidateTypes[3], strict: true}
	for range 20_000 {
		f := math.Float64frombits(random.Uint64())
		text := strconv.FormatFloat(f, 'g', []int{-1, 17}[random.IntN(2)], 64)
		short := strconv.FormatFloat(random.NormFloat64()*1000, 'f', random.IntN(12), 64)
		for _, text := range []string{text, short} {
			var v value.Value
			if want, _ := strconv.ParseFloat(text, 64); !floats.parse(&v, []byte(text)) || v.Int != value.OfFloat(want).Int {
				t.Fatalf("%s is read as %v", text, v)
			}
		}
		instant := time.UnixMicro(random.Int64N(3e17) - 6e16).In(time.FixedZone("", 900*(random.IntN(96)-48)))
		text = instant.Format(time.RFC3339Nano)
		if m, ok := readDateTime([]byte(text), anyStyle); !ok || m.day*value.MicrosPerDay+m.micros != instant.UnixMicro() {
			t.Fatalf("%s is read as %v (%v)", text, m, ok)
		}
	}
}

func TestTerseDatesNeedAType(t *testing.T) {
	short := columnFile(t, ",", "1/2/69|12/31/68|31-Jan-24")
	expect(t, short, Options{}, table{"v string", []string{"1/2/69", "12/31/68", "31-Jan-24"}, "two digits; for dates, pass --type v=date"})
	expect(t, short, types(t, "v=date"), table{"v date", []string{"1969-01-02", "2068-12-31", "2024-01-31"}, "1969 to 2068"})
	expect(t, columnFile(t, ",", "20240131"), types(t, "v=date"), table{"v date", []string{"2024-01-31"}, ""})
	if _, likely := hasShortYear([]byte("1.2.10")); likely {
		t.Error("a version is taken for a date")
	}
	if _, err := read(t, columnFile(t, ",", "1/2/24"), types(t, "v=date")); !errors.Is(err, ErrAmbiguous) {
		t.Errorf("a date that fits both orders gives %v", err)
	}
}

func TestAPointIsADecimalPointUnlessThereAreCommas(t *testing.T) {
	expect(t, columnFile(t, "\t", "1.234"), types(t, "v=float64"), table{"v float64", []string{"1.234"}, ""})
	if _, err := read(t, columnFile(t, "\t", "1.234|1,234"), Options{}); !errors.Is(err, ErrAmbiguous) {
		t.Errorf("a point and a comma give %v", err)
	}
}

func TestLongDecimalsAreKept(t *testing.T) {
	expect(t, columnFile(t, ",", "1.50|1234567890123456.78"), Options{}, table{"v decimal(18,2)", []string{"1.50", "1234567890123456.78"}, ""})
}
