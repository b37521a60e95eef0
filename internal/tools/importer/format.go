package importer

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/arrowconv"
)

// foreignFormats would otherwise be taken for strange CSV.
var foreignFormats = []struct{ name, remedy, magic string }{
	{"a workbook or a zip archive", "save the sheet as CSV, or unpack it", "PK\x03\x04"},
	{"an old Excel workbook", "save the sheet as CSV", "\xd0\xcf\x11\xe0"},
	{"compressed with bzip2", "unpack it, or pipe it in through bzcat", "BZh91AY&SY"},
	{"compressed with xz", "unpack it, or pipe it in through xzcat", "\xfd7zXZ\x00"},
	{"compressed twice", "unpack it first", "\x1f\x8b"},
	{"a SQLite database", "export a table of it as CSV", "SQLite format 3\x00"},
	{"Avro", "convert it to Parquet", "Obj\x01"},
	{"Feather version 1", "write it again as version 2", "FEA1"},
}

var startOfJSON = regexp.MustCompile(`^\s*(\[\s*)?\{\s*("([^"\\]|\\.)*"\s*:|\})|^\s*\[\s*\]\s*$`)

// openFormat picks the reader by the file's content, and by its name only if the content is inconclusive.
func openFormat(ctx context.Context, in *input, options Options) (*Source, error) {
	const headBytes, tarMagicAt = 4 << 10, 257
	var head []byte
	err := in.read(ctx, nil, func(r io.Reader) (err error) {
		head, err = io.ReadAll(io.LimitReader(r, headBytes))
		return err
	})
	if err != nil {
		return nil, err
	}
	starts := func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) }
	for _, f := range foreignFormats {
		if starts(f.magic) {
			return nil, fmt.Errorf("%s is %s, which can't be imported; %s", in.name, f.name, f.remedy)
		}
	}
	text, _ := io.ReadAll(decode(bytes.NewReader(head), options.Encoding))
	extension := strings.ToLower(filepath.Ext(unpackedName(in.name)))
	named := func(extensions ...string) bool { return slices.Contains(extensions, extension) }
	switch {
	case len(head) == 0:
		return nil, fmt.Errorf("%s is empty, and so has no columns; export it again", in.name)
	case bytes.HasPrefix(head[min(tarMagicAt, len(head)):], []byte("ustar")) && bytes.IndexByte(head, 0) >= 0:
		return nil, fmt.Errorf("%s is a tar archive, which can't be imported; unpack it first", in.name)
	case starts("PAR1") && len(head) > 4 && head[4] < ' ' && !bytes.ContainsAny(head[4:5], "\t\r\n"):
		return openParquet(ctx, in, options)
	case starts(arrowconv.FileMagic + "\x00"):
		return openArrow(ctx, in, true, options)
	case starts("\xff\xff\xff\xff"):
		return openArrow(ctx, in, false, options)
	case startOfJSON.Match(text) || named(".json", ".jsonl", ".ndjson"):
		return openText(ctx, in, options, surveyJSON)
	case named(".parquet"):
		return openParquet(ctx, in, options)
	case named(".arrow", ".arrows", ".feather", ".ipc"):
		return openArrow(ctx, in, false, options)
	default:
		return openText(ctx, in, options, surveyCSV)
	}
}

// unpackedName drops the extension of a compressed file.
func unpackedName(path string) string {
	if extension := filepath.Ext(path); isOneOf([]byte(extension), ".gz", ".gzip", ".zst", ".zstd") {
		return strings.TrimSuffix(path, extension)
	}
	return path
}
