package importer

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"
)

func gzipped(t testing.TB, content string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := io.WriteString(w, content)
	must(t, errors.Join(err, w.Close()))
	return packed.String()
}

func TestEveryFormatInEveryWrapping(t *testing.T) {
	encoder, err := zstd.NewWriter(nil)
	must(t, err)
	record, temporary := arrowRecord(t, arrow.PrimitiveTypes.Int64, "[1, 2]"), t.TempDir()
	want := table{"v int64", []string{"1", "2"}, ""}
	for name, content := range map[string]string{
		"f.csv": "v\n1\n2\n", "f.tsv": "v\t\n1\t\n2\t\n", "f.jsonl": `{"v":1}` + "\n" + `{"v":2}`, "f.json": `[{"v":1},{"v":2}]`,
		"f.parquet": string(parquetColumn(t, parquet.Int(64), 1, 2)), "f.arrow": arrowFileOf(t, record), "f.arrows": arrowStream(t, record),
	} {
		t.Run(name, func(t *testing.T) {
			t.TempDir()
			t.Setenv("TMPDIR", temporary)
			for suffix, wrapped := range map[string]string{
				"": content, ".gz": gzipped(t, content[:3]) + gzipped(t, content[3:]), ".zst": string(encoder.EncodeAll([]byte(content), nil)),
			} {
				expect(t, writeFile(t, name+suffix, wrapped), Options{}, want)
				expect(t, Stdin, Options{Stdin: iotest.OneByteReader(strings.NewReader(wrapped))}, want)
				if suffix != "" {
					_, err := read(t, writeFile(t, name+suffix, wrapped[:len(wrapped)-2]), Options{})
					expectError(t, err, name, "cut short")
				}
			}
		})
	}
	if left, err := os.ReadDir(temporary); err != nil || len(left) > 0 {
		t.Errorf("the temporary directory still has %v (%v)", left, err)
	}
}

func TestFailedPipeIsAnError(t *testing.T) {
	_, err := read(t, Stdin, Options{Stdin: io.MultiReader(strings.NewReader("v\n1\n"), iotest.ErrReader(errors.New("broken")))})
	expectError(t, err, "standard input", "broken")
}
