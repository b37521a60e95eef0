package ingest

import (
	"bufio"
	"errors"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// decode returns a file's text in UTF-8. A byte-order mark overrules fallback.
func decode(file io.Reader, fallback encoding.Encoding) io.Reader {
	buffered := bufio.NewReaderSize(file, 64<<10)
	// The decoder for UTF-8 would hide bad bytes behind U+FFFD.
	if mark, _ := buffered.Peek(3); string(mark) == "\ufeff" {
		_, _ = buffered.Discard(len(mark))
		return buffered
	}
	return transform.NewReader(buffered, unicode.BOMOverride(fallback.NewDecoder()))
}

// looksWestern reports whether a file that is not UTF-8 can be taken for
// Windows-1252: its bytes above ASCII stand alone or nearly so, as accents do.
// Other scripts fill whole words with them, and damaged UTF-8 has valid sequences too.
func looksWestern(file io.Reader) (bool, error) {
	const longestRun = 3
	text := bufio.NewReader(file)
	for run := 0; run <= longestRun; {
		r, size, err := text.ReadRune()
		switch {
		case errors.Is(err, io.EOF):
			return true, nil
		case err != nil || size > 1:
			return false, err
		case r == utf8.RuneError:
			run++
		default:
			run = 0
		}
	}
	return false, nil
}
