package importer

import (
	"fmt"
	"strings"
	"testing"
)

func TestJSONAsPeopleSaveIt(t *testing.T) {
	const first, second = `{"id": 1, "name": "Zo\u00eb \ud83d\ude00", "day": "2024-01-31"}`, `{"name": "a\"}\\", "id": 2, "day": null}`
	for name, content := range map[string]string{
		"lines":           first + "\n" + second + "\n",
		"CRLF and a mark": "\ufeff" + first + "\r\n\r\n" + second,
		"array":           "[" + first + "," + second + "]",
		"indented":        strings.ReplaceAll("[\n"+first+",\n"+second+",\n]\n", `, "`, ",\n  \""),
		"run together":    first + second,
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, writeFile(t, "f", content), Options{}, table{"id int64, name string, day date", []string{"1|Zoë 😀|2024-01-31", `2|a"}\|NULL`}, ""})
		})
	}
}

func TestJSONValues(t *testing.T) {
	for content, want := range map[string]table{
		`{"a":1} {"b":true} {}`:              {"a int64, b bool", []string{"1|NULL", "NULL|true", "NULL|NULL"}, ""},
		`{"a":1} {"a":2.5} {"a":NaN}`:        {"a float64", []string{"1", "2.5", "NaN"}, ""},
		`{"a":"1"} {"a":"2"}`:                {"a string", []string{"1", "2"}, "a JSON string"},
		`{"a":"true"} {"a":""} {"a":null}`:   {"a string", []string{"true", "", "NULL"}, ""},
		`{"a":12345678901234567890} {"a":1}`: {"a string", []string{"12345678901234567890", "1"}, "is text"},
		`{"a":1,"a":2,"":3}`:                 {"a int64, a_2 int64, column3 int64", []string{"1|2|3"}, "a_2"},
		`{"a": [1, {"b": "} ]"}], "c": {}}`:  {"a string, c string", []string{`[1,{"b":"} ]"}]|{}`}, `column "a" is nested`},
	} {
		t.Run(content, func(t *testing.T) { expect(t, writeFile(t, "f.json", content), Options{}, want) })
	}
	expect(t, writeFile(t, "f.json", `{"a":"1","b":2}`), types(t, "a=int64", "b=string"), table{"a int64, b string", []string{"1|2"}, ""})
}

func TestBadJSON(t *testing.T) {
	for content, want := range map[string][]string{
		"[{\"a\":1},\n{\"a\":2}":        {"line 2", "cut short"},
		"{\"a\":1}\n{\"a\":2":           {`line 2, column "a"`, "cut short"},
		"{\"a\":1}\n{\"a\":tru}":        {`line 2, column "a"`, "needs a value"},
		"{\"a\":\"x\n\"}":               {`line 1, column "a"`, "does not close"},
		`{"a":"\ud83d"}`:                {"surrogate"},
		`{"a":[1 2]}`:                   {`column "a"`, "not JSON"},
		"{\"a\":\"é\"}{\"a\":\"\xff\"}": {"encoding"},
		"[{\"a\":1}]\n{}":               {"line 2", "the array has ended"},
		"[1, 2]":                        {"an object for each row"},
		"[]":                            {"no columns"},
	} {
		_, err := read(t, writeFile(t, "f.json", content), Options{})
		expectError(t, err, want...)
	}
}

func TestAKeyInTheLastChunkIsAColumn(t *testing.T) {
	const object = `{"n": 7, "text": "a } in a string"},` + "\n"
	count := 3 * chunkBytes / len(object)
	path := writeFile(t, "f.json", "["+strings.Repeat(object, count)+`{"late": true, "n": 1.5}]`)
	got, err := read(t, path, Options{})
	must(t, err)
	if got.columns != "n float64, text string, late bool" || got.rows[0] != "7|a } in a string|NULL" || got.rows[count] != "1.5|NULL|true" {
		t.Errorf("got %s, from %s to %s", got.columns, got.rows[0], got.rows[count])
	}
	_, err = read(t, path, types(t, "n=int64"))
	expectError(t, err, fmt.Sprintf(`line %d, column "n"`, count+1))
}
