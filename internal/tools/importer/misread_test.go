package importer

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/deprecated"
)

func TestCommentAsWideAsTheHeader(t *testing.T) {
	const skipped = "the lines above it were skipped"
	pets := []string{"rex|dog", "tom|cat"}
	for content, want := range map[string]table{
		"# seen in May, June\npet,kind\nrex,dog\ntom,cat\n":          {"pet string, kind string", pets, skipped},
		"# one\n# cats; dogs\npet;kind\nrex;dog\ntom;cat\n":          {"pet string, kind string", pets, skipped},
		"# cats, dogs, fish\npet,kind\nrex,dog\ntom,cat\n":           {"pet string, kind string", pets, skipped},
		"# ages,roughly\npet,age\nrex,3\ntom,4\n":                    {"pet string, age int64", []string{"rex|3", "tom|4"}, skipped},
		"#v2,a,b\npet,age\nrex,3\n":                                  {"pet string, age int64", []string{"rex|3"}, skipped},
		"# all the pets\npet\nrex\n":                                 {"pet string", []string{"rex"}, skipped},
		"# pet,kind\nrex,dog\ntom,cat\n":                             {"# pet string, kind string", pets, "if it is a comment, pass --header-line"},
		"pet,kind\nrex,dog\n# gone, sadly\n":                         {"pet string, kind string", []string{"rex|dog", "# gone| sadly"}, "as a comment does"},
		"#hex,name\n#ff0000,red\nnone,clear\ninherit,same\n#0f0,g\n": {"#hex string, name string", []string{"#ff0000|red", "none|clear", "inherit|same", "#0f0|g"}, ""},
	} {
		t.Run(content, func(t *testing.T) { expect(t, writeFile(t, "f.csv", content), Options{}, want) })
	}
}

func TestTwoSpellingsStayTwoValues(t *testing.T) {
	for values, notice := range map[string]string{
		"2.9|2.10|2.1": `"2.1" on line 4 differs`, "3|3.0": "trailing zeros", "1,200.5|1,200.50": "trailing zeros",
		"12E3|4E10|7": "look like codes", "+44|+1|+351": "look like codes",
	} {
		expect(t, columnFile(t, ",", values), Options{}, table{"v string", strings.Split(values, "|"), notice})
	}
	expect(t, columnFile(t, ";", "0,5|0,50"), Options{}, table{"v string", []string{"0,5", "0,50"}, "trailing zeros"})
	expect(t, columnFile(t, ",", "1.5|2.50|3|4.0|1.5"), Options{}, table{"v float64", []string{"1.5", "2.5", "3", "4", "1.5"}, ""})
	expect(t, columnFile(t, ",", "2.1|2.10"), types(t, "v=float64"), table{"v float64", []string{"2.1", "2.1"}, ""})
	// JSON says itself what is a number.
	expect(t, writeFile(t, "f.json", `{"v":2.1,"e":1E3}{"v":2.10,"e":2}`), Options{}, table{"v float64, e float64", []string{"2.1|1000", "2.1|2"}, ""})

	got, err := read(t, writeFile(t, "f.csv", "v,price\n7.1,1.5\n"+strings.Repeat("8.25,2.50\n", chunkBytes/4)+"7.10,3\n"), Options{})
	if err != nil || got.columns != "v string, price float64" {
		t.Errorf("spellings in different chunks give %s (%v)", got.columns, err)
	}
}

func TestSpreadsheetDayCountsAreTold(t *testing.T) {
	expect(t, writeFile(t, "f.csv", "due date\n45300\n"), Options{}, table{"due date int64", []string{"45300"}, "counts of days"})
	expect(t, writeFile(t, "f.csv", "day,salary\n7,45300\n"), Options{}, table{"day int64, salary int64", []string{"7|45300"}, ""})
}

func TestQuotesInsideAField(t *testing.T) {
	for content, want := range map[string]table{
		"n;ship\n1;\"Ada\" II\n2;\"a;b\"\n":  {"n int64, ship string", []string{`1|"Ada" II`, "2|a;b"}, "quotes were kept"},
		"n,said\n1,\"a \"big\" one\"\n":      {"n int64, said string", []string{`1|"a "big" one"`}, "quotes were kept"},
		"n;\"ship\" name\n1;Ada\n":           {`n int64, "ship" name string`, []string{"1|Ada"}, "quotes were kept"},
		"n,ship\n1,\"Ada\" II\n2,Chlo\xe9\n": {"n int64, ship string", []string{`1|"Ada" II`, "2|Chloé"}, "Windows-1252"},
	} {
		t.Run(content, func(t *testing.T) { expect(t, writeFile(t, "f.csv", content), Options{}, want) })
	}
}

func TestHeaderOfTwoRows(t *testing.T) {
	const joined = "together name the columns"
	for content, want := range map[string]table{
		"Guest,Meals,,,\n,Fri,Sat,Sun,Mon\n7,a,b,,\n": {
			"Guest int64, Meals Fri string, Meals Sat string, Meals Sun string, Meals Mon string", []string{"7|a|b|NULL|NULL"}, joined,
		},
		"Sales\n,North,,South,\nyear,in,out,in,out\n2020,1,2,3,4\n": {
			"year int64, North in int64, North out int64, South in int64, South out int64", []string{"2020|1|2|3|4"}, "lines 2 and 3 " + joined,
		},
		"Author,Ann,,\na,b,c,d\n1,2,3,4\n": {"a int64, b int64, c int64, d int64", []string{"1|2|3|4"}, "were skipped"},
	} {
		t.Run(content, func(t *testing.T) { expect(t, writeFile(t, "f.csv", content), Options{}, want) })
	}
}

func encodingNamed(t *testing.T, name string) (options Options) {
	must(t, options.Encoding.UnmarshalText([]byte(name)))
	return options
}

func TestControlBytesOfACodePage(t *testing.T) {
	for _, name := range []string{"iso-8859-1", "latin1", "windows-1252", "iso-8859-2", "iso-8859-9", "iso-8859-15"} {
		expect(t, writeFile(t, "f.csv", "v\nx\x8d\xe9\n"), encodingNamed(t, name), table{"v string", []string{"x\u008dé"}, ""})
	}
}

func TestNoMessageAsksForAFlagThatWasGiven(t *testing.T) {
	for _, c := range []struct {
		content, flag string
		options       Options
	}{
		{"v\n\xff\n", "--encoding", encodingNamed(t, "utf-8")},
		{`{"v":"` + "\xa5" + `"}`, "--encoding", encodingNamed(t, "iso-8859-3")},
		{"a\x00\x00,b\n", "--encoding", encodingNamed(t, "latin1")},
		{"a,b\n1,2,3\n", "--header-line", Options{HeaderLine: 1}},
	} {
		if _, err := read(t, writeFile(t, "f", c.content), c.options); err == nil || strings.Contains(err.Error(), c.flag) {
			t.Errorf("%q with %s gives %v", c.content, c.flag, err)
		}
	}
	options := types(t, "a=int64")
	options.Text = true
	expect(t, writeFile(t, "f.csv", "\"a\",\"b\"\n\"1\",\"\"\n"), options, table{"a int64, b string", []string{"1|"}, ""})
}

// The library can't write narrow decimals, so the width in the schema of a wide one is changed.
func TestNarrowArrowDecimalIsNotCalledDamaged(t *testing.T) {
	wide := &arrow.Decimal256Type{Precision: 9, Scale: 2}
	word := func(n uint32) string { return string(binary.LittleEndian.AppendUint32(nil, n)) }
	for _, record := range []arrow.Record{arrowRecord(t, wide, `["1.25"]`), arrowRecord(t, arrow.ListOf(wide), `[["1.25"]]`)} {
		for _, content := range []string{arrowStream(t, record), arrowFileOf(t, record)} {
			for _, bits := range []uint32{32, 64} {
				_, err := read(t, writeFile(t, "f.arrow", strings.ReplaceAll(content, word(256)+word(2), word(bits)+word(2))), Options{})
				expectError(t, err, fmt.Sprintf(`f.arrow, column "v": the type decimal%d is not supported; cast it to decimal128`, bits))
			}
		}
	}
}

func TestWideArrowIntegerIsNotCalledDamaged(t *testing.T) {
	content := arrowStream(t, arrowRecord(t, arrow.PrimitiveTypes.Int64, `[1]`))
	const signed64, signed128 = "\x01\x40\x00\x00\x00", "\x01\x80\x00\x00\x00"
	_, err := read(t, writeFile(t, "f.arrow", strings.Replace(content, signed64, signed128, 1)), Options{})
	expectError(t, err, `column "v": an integer of 128 bits is not supported`)
}

func TestTimestampsWithoutAZoneAreTold(t *testing.T) {
	const notice = `column "v": timestamps without a time zone were taken as UTC`
	local := &arrow.TimestampType{Unit: arrow.Second}
	for name, content := range map[string]string{
		"Parquet":      string(parquetColumn(t, parquet.TimestampAdjusted(parquet.Microsecond, false), int64(0))),
		"INT96":        string(parquetColumn(t, parquet.Leaf(parquet.Int96Type), deprecated.Int96{0, 0, 2_440_588})),
		"Arrow":        arrowStream(t, arrowRecord(t, local, `[0]`)),
		"CSV":          "v\n1970-01-01 00:00:00\n",
		"CSV, not ISO": "v\n1 Jan 1970 12:00 AM\n",
		"JSON":         `{"v": "1970-01-01T00:00:00"}`,
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, writeFile(t, "f", content), Options{}, table{"v timestamp", []string{"1970-01-01T00:00:00Z"}, notice})
		})
	}
	nested := arrowStream(t, arrowRecord(t, arrow.ListOf(local), `[[0]]`))
	expect(t, writeFile(t, "f", nested), Options{}, table{"v string", []string{`["1970-01-01T00:00:00Z"]`}, notice})
}
