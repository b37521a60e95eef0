package importer

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "id,name,price\n1,Zoë,2.5\n2,\"a, b\",1000\n"
	utf16 := "\xff\xfe"
	for _, r := range clean {
		utf16 += string([]byte{byte(r), 0})
	}
	for name, c := range map[string]struct{ content, notice string }{
		"clean":              {clean, ""},
		"byte-order mark":    {"\ufeff" + clean, ""},
		"UTF-16":             {utf16, ""},
		"Windows-1252":       {strings.ReplaceAll(clean, "ë", "\xeb"), "Windows-1252"},
		"CRLF":               {strings.ReplaceAll(clean, "\n", "\r\n"), ""},
		"CR":                 {strings.ReplaceAll(clean, "\n", "\r"), ""},
		"doubled line ends":  {strings.ReplaceAll(clean, "\n", "\r\r\n"), ""},
		"no last line end":   {strings.TrimSpace(clean), ""},
		"blank lines":        {"\n" + strings.ReplaceAll(clean, "\n", "\n  \n"), ""},
		"bare separators":    {clean + ",,\n,,\n", "skipped"},
		"trailing separator": {strings.ReplaceAll(clean, "\n", ",\n"), ""},
		"title":              {"Prices\n" + clean, "header is on line 2"},
		"padded preamble":    {"Prices,,\nExported,2024-01-01,\n,,\n" + clean, "header is on line 4"},
		"tabs":               {"id\tname\tprice\n1\tZoë\t2.5\n2\ta, b\t1000\n", ""},
		"semicolons":         {"id;name;price\n1;Zoë;2,5\n2;a, b;1.000\n", ""},
		"sep line":           {"sep=:\nid:name:price\n1:Zoë:2.5\n2:a, b:1000\n", ""},
		"spaced":             {"id, name, price\n1, Zoë, 2.5\n2, \"a, b\", 1000\n", ""},
		"all quoted":         {"\"id\",\"name \",\"price\"\n\"1\",\"Zoë\",\"2.5\"\n\"2\",\"a, b\",\"1,000\"\n", ""},
	} {
		t.Run(name, func(t *testing.T) {
			want := table{"id int64, name string, price float64", []string{"1|Zoë|2.5", "2|a, b|1000"}, c.notice}
			expect(t, writeFile(t, "f.csv", c.content), Options{}, want)
		})
	}
}

func TestLayout(t *testing.T) {
	for content, want := range map[string]table{
		"a,b\n":                                  {"a string, b string", nil, ""},
		"a,b\n,\"\"\nx,y":                        {"a string, b string", []string{"NULL|", "x|y"}, ""},
		"a,b\n5\" disk,\"x\r\n\"\"y\"":           {"a string, b string", []string{"5\" disk|x\r\n\"y"}, ""},
		"a,b\n x , 1 \n":                         {"a string, b int64", []string{" x |1"}, "keeps the spaces"},
		"n\n1\n\n3\n\n":                          {"n int64", []string{"1", "NULL", "3", "NULL"}, "read as NULL"},
		"note\na;b\nc;d\n":                       {"note string", []string{"a;b", "c;d"}, ""},
		",a,A,a_2\n0,1,2,3\n":                    {"column1 int64, a int64, A_3 int64, a_2 int64", []string{"0|1|2|3"}, `is called "A_3"`},
		"a,b,\nx,y,z\nu,v\n":                     {"a string, b string, column3 string", []string{"x|y|z", "u|v|NULL"}, "column3"},
		"1,2\n3,4\n":                             {"1 int64, 2 int64", []string{"3|4"}, "looks like data"},
		"Values,\nname,city\nann,rome\n":         {"Values string, column2 string", []string{"name|city", "ann|rome"}, "if it is a title, pass --header-line"},
		"Report\nname,city\nann,rome\n":          {"name string, city string", []string{"ann|rome"}, "header is on line 2"},
		"All staff;;\na;b;c\nx;y;z\n":            {"a string, b string, c string", []string{"x|y|z"}, "header is on line 2"},
		"id,,\nx,y,z\nu,v,w\n":                   {"id string, column2 string, column3 string", []string{"x|y|z", "u|v|w"}, "column2"},
		"Sales\nregion,2023,2024\nn,1,2\n":       {"region string, 2023 int64, 2024 int64", []string{"n|1|2"}, "header is on line 2"},
		"Sales,,\n,,\nregion,2023,2024\nn,1,2\n": {"region string, 2023 int64, 2024 int64", []string{"n|1|2"}, "header is on line 3"},
		"a\tb\n\"big\" one\t1\n\"x\t2\n":         {"a string, b int64", []string{`"big" one|1`, `"x|2`}, "quotes were kept"},
		`a,b` + "\n" + `"x\"y\\",1`:              {"a string, b int64", []string{`x"y\|1`}, "backslash"},
		"\"a\",\"b\"\n\"1\",\"\"\n\"2\",\"x\"\n": {"a int64, b string", []string{"1|NULL", "2|x"}, "every field is in quotes"},
		"\"a\",\"b\"\n\"1\",\"\"\n\"2\",\n":      {"a int64, b string", []string{"1|", "2|NULL"}, ""},
		"\"a\",\"b\"\n\"r1\",1,2\n":              {"column1 string, a int64, b int64", []string{"r1|1|2"}, "one field short"},
		"\xff\xfea\x00\n\x00\xfd\xff":            {"a string", []string{"\ufffd"}, ""},
		"a,n\nx,1\nTotal,1\n":                    {"a string, n int64", []string{"x|1", "Total|1"}, "row of totals"},
	} {
		t.Run(content, func(t *testing.T) { expect(t, writeFile(t, "f.csv", content), Options{}, want) })
	}
}

func TestBadFiles(t *testing.T) {
	for content, want := range map[string][]string{
		"":                                  {"f.csv is empty"},
		"\n \n":                             {"has no header"},
		"\"a,b\n1,2\n":                      {"line 1", "never closes"},
		"a,b\n\"x\ny\",2\n3":                {"f.csv line 4", "has 2 fields, and this row has 1"},
		"a,b\r\n1,2\r\n3,4,5\r\n":           {"line 3", "put quotes"},
		"a,b\n1,\"cut sh":                   {`line 2, column "b"`, "never closes"},
		"a,b\n\"x,\"y,2\n":                  {`line 2, column "a"`, "closing quote"},
		"a,b\né,1\n2,\xe9\n":                {`line 3, column "b"`, "--encoding"},
		"a,b\n1,\xcf\xf0\xe8\xe2\xe5\xf2\n": {`line 2, column "b"`, "--encoding"},
		"a\x00\x00,b\x00":                   {"NUL bytes"},
		"\x1f\x8b\x08":                      {"cut short", "unpack"},
		"name\nSmith, John\nDoe, Jane\n":    {"line 2", "put quotes"},
		"a,b\nx,y,z\nu,v,w\n":               {"line 2", "--header-line"},
		"\xff\xfea\x00\n\x00x\x00y":         {`line 2, column "a"`, "encoding"},
		"\xff\xfea\x00\n\x00\x00\xd8x\x00":  {`line 2, column "a"`, "encoding"},
		"PK\x03\x04":                        {"workbook"},
	} {
		_, err := read(t, writeFile(t, "f.csv", content), Options{})
		expectError(t, err, want...)
	}
	_, err := read(t, t.TempDir(), Options{})
	expectError(t, err, "is a directory")
	if _, err := read(t, filepath.Join(t.TempDir(), "none.csv"), Options{}); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a missing file gives %v", err)
	}
}

// Shifting the text a byte at a time puts the edge of a chunk at every place in a record.
func TestRecordsAcrossChunks(t *testing.T) {
	const record = "\"a\"\"\r\nb\" ,é,\r\n"
	for shift := range len(record) + 1 {
		long := strings.Repeat("x", chunkBytes-3*len(record)+shift)
		text := "a,b,c\n" + long + ",y,z\n" + strings.Repeat(record, 4)
		rows := append([]string{long + "|y|z"}, slices.Repeat([]string{"a\"\r\nb|é|NULL"}, 4)...)
		expect(t, writeFile(t, "f.csv", text), Options{}, table{"a string, b string, c string", rows, ""})
		_, err := read(t, writeFile(t, "f.csv", text+"short"), Options{})
		expectError(t, err, "line 11: ")
	}
}

func TestLongFields(t *testing.T) {
	long := strings.Repeat("x", 3*chunkBytes)
	expect(t, writeFile(t, "f.csv", "a,b\n"+long+",1\n"), Options{}, table{"a string, b int64", []string{long + "|1"}, ""})
	_, err := read(t, writeFile(t, "f.csv", "a,b\n1,\""+strings.Repeat(long, 22)), Options{})
	expectError(t, err, `line 2, column "b"`, "longer than 32 MiB")
}

func TestTableName(t *testing.T) {
	for path, want := range map[string]string{
		"dir/flights-3m.parquet": "flights_3m", "Sales (copy 2).CSV": "Sales_copy_2", "2024.csv": "t_2024", "заказы.csv": "заказы", "-.csv": "t_",
	} {
		if got := TableName(path); got != want {
			t.Errorf("TableName(%q) = %q, want %q", path, got, want)
		}
	}
}

func TestCSVSpectrum(t *testing.T) {
	paths, _ := filepath.Glob(publicData(t, "csv-spectrum/csvs/*.csv"))
	if len(paths) == 0 {
		t.Fatal("no cases were found")
	}
	for _, path := range paths {
		answer, err := os.ReadFile(publicData(t, "csv-spectrum/json/"+TableName(path)+".json"))
		must(t, err)
		var jsonScanner []map[string]string
		must(t, json.Unmarshal(answer, &jsonScanner))
		got, err := read(t, path, Options{Text: true})
		must(t, err)
		var want []string
		for _, object := range jsonScanner {
			var row []string
			for column := range strings.SplitSeq(got.columns, ", ") {
				row = append(row, object[strings.TrimSuffix(column, " string")])
			}
			want = append(want, strings.Join(row, "|"))
		}
		if !slices.Equal(got.rows, want) || strings.Count(got.columns, " string") != len(jsonScanner[0]) {
			t.Errorf("%s: got %s %q, want %q", path, got.columns, got.rows, want)
		}
	}
}

func TestPublicCSV(t *testing.T) {
	for name, want := range map[string]string{
		"airports.csv":        "3376 iata string, name string, city string, state string, country string, latitude float64, longitude float64",
		"zipcodes.csv":        "42049 zip_code string, latitude float64, longitude float64, city string, state string, county string",
		"seattle-weather.csv": "1461 date date, precipitation float64, temp_max float64, temp_min float64, wind float64, weather string",
	} {
		r, err := read(t, publicData(t, name), Options{})
		must(t, err)
		if got := strconv.Itoa(len(r.rows)) + " " + r.columns; got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}

func BenchmarkReadCSV(b *testing.B) {
	content := "date,delay,distance,origin,price\n" + strings.Repeat("2001-01-01T00:01:00Z,33,2176,LAS,12.75\n", 200_000)
	path := writeFile(b, "f.csv", content)
	b.SetBytes(int64(len(content)))
	for b.Loop() {
		source, err := Open(b.Context(), path, Options{})
		must(b, err)
		must(b, source.Scan(b.Context(), func(Batch) error { return nil }))
	}
}

func TestCommentsAboveTheHeader(t *testing.T) {
	const notice = "the lines above it were skipped"
	for text, want := range map[string]table{
		"# north, south, east\n#\n# daily\na,b\n1,2\n":     {"a int64, b int64", []string{"1|2"}, notice},
		strings.Repeat("# a licence\n", 50) + "a;b\n1;2\n": {"a int64, b int64", []string{"1|2"}, notice},
		"# of items,b\n1,2\n3,4\n":                         {"# of items int64, b int64", []string{"1|2", "3|4"}, ""},
		"#,b\n# 1,x\nz,y\nw,v\n":                           {"# string, b string", []string{"# 1|x", "z|y", "w|v"}, ""},
	} {
		expect(t, writeFile(t, "comments.csv", text), Options{}, want)
	}
}

func TestFlagsDecideTheLayout(t *testing.T) {
	var cyrillic Encoding
	must(t, cyrillic.UnmarshalText([]byte("cp1251")))
	for _, c := range []struct {
		content string
		options Options
		want    table
	}{
		{"x,y\nz\na,b\n1,2\n", Options{HeaderLine: 3}, table{"a int64, b int64", []string{"1|2"}, ""}},
		{"Full name,,\nx,y,z\nu,v,w\n", Options{HeaderLine: 1}, table{"Full name string, column2 string, column3 string", []string{"x|y|z", "u|v|w"}, "column2"}},
		{"title\n1,x\n", Options{HeaderLine: 2, NoHeader: true}, table{"column1 int64, column2 string", []string{"1|x"}, ""}},
		{"a,b\n,\n1,2\n", Options{KeepEmptyRows: true}, table{"a int64, b int64", []string{"NULL|NULL", "1|2"}, ""}},
		{"\"a\",\"b\"\n\"1\",\"\"\n", Options{Text: true}, table{"a string, b string", []string{"1|"}, ""}},
		{"a\n\xcf\xf0\xe8\xe2\xe5\xf2\n", Options{Encoding: cyrillic}, table{"a string", []string{"Привет"}, ""}},
	} {
		expect(t, writeFile(t, "f.csv", c.content), c.options, c.want)
	}
}
