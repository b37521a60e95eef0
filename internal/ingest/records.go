package ingest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/row"
)

const firstBufferBytes = 256 << 10

var (
	errUnfinished = errors.New("the record goes on past the buffer")
	errOpenQuote  = errors.New("a quote opens here and never closes; the file may be cut short, or the quote may need doubling")
	errAfterQuote = errors.New(`text follows a closing quote; put the whole field in quotes, and write each quote inside it as ""`)
	errLongRecord = fmt.Errorf("the row is longer than %d MiB; look for a quote that never closes", row.MaxBytes>>20)
	errNotUTF8    = errors.New("the text is not UTF-8; save the file as UTF-8, or convert it with iconv")
)

// A cell is one field of a record, without its quotes.
type cell struct {
	text   []byte
	quoted bool
}

// records splits CSV text into cells. Unlike encoding/csv it tells "" from an
// empty field, takes CR for a line end, and leaves line ends in quotes as they are.
type records struct {
	input     io.Reader
	separator byte
	// spaced says that a space after a separator belongs to it.
	spaced bool

	// cells is the current record, valid until the next, and line is where it starts.
	cells []cell
	line  int64

	linesRead int64
	// unread is the end of buffer. Cells are views of buffer, or of unescaped.
	buffer, unread, unescaped []byte
	drained                   bool
}

// next moves to the next record, or returns io.EOF. After another error, line
// and len(cells) are the place of the fault.
func (r *records) next() error {
	for {
		r.line, r.cells, r.unescaped = r.linesRead+1, r.cells[:0], r.unescaped[:0]
		if len(r.unread) == 0 && r.drained {
			return io.EOF
		}
		if err := r.split(); !errors.Is(err, errUnfinished) {
			return err
		}
		if err := r.fill(); err != nil {
			return err
		}
	}
}

func (r *records) fill() error {
	if len(r.unread) == len(r.buffer) {
		if len(r.buffer) >= row.MaxBytes {
			return errLongRecord
		}
		r.buffer = make([]byte, max(2*len(r.buffer), firstBufferBytes))
	}
	end := copy(r.buffer, r.unread)
	for end < len(r.buffer) && !r.drained {
		n, err := r.input.Read(r.buffer[end:])
		if end, r.drained = end+n, errors.Is(err, io.EOF); err != nil && !r.drained {
			return err
		}
	}
	r.unread = r.buffer[:end]
	return nil
}

// split takes one record from unread, or takes nothing and fails.
func (r *records) split() (err error) {
	data, at, lines := r.unread, 0, int64(1)
	for {
		if r.spaced && at > 0 && at < len(data) && data[at] == ' ' {
			at++
		}
		var c cell
		if start := at; at < len(data) && data[at] == '"' {
			if c, at, err = r.quoted(at + 1); err != nil {
				return err
			}
			lines += countLineEnds(c.text)
		} else {
			for at < len(data) && !r.endsCell(data[at]) {
				at++
			}
			c.text = data[start:at]
		}
		// One more byte must be in view, to tell CR from CRLF.
		if at+1 >= len(data) && !r.drained {
			return errUnfinished
		}
		r.cells = append(r.cells, c)
		if at == len(data) || data[at] != r.separator {
			break
		}
		at++
	}
	if !utf8.Valid(data[:at]) {
		for i, c := range r.cells {
			if !utf8.Valid(c.text) {
				r.cells = r.cells[:i]
				return errNotUTF8
			}
		}
	}
	r.unread, _ = cutAny(data[at:], "\n", "\r\n", "\r")
	r.linesRead += lines
	return nil
}

func (r *records) endsCell(c byte) bool { return c == r.separator || c == '\n' || c == '\r' }

// quoted reads the cell whose text starts at start, and returns where the cell ends.
func (r *records) quoted(start int) (c cell, end int, err error) {
	data, doubled := r.unread, false
	for end = start; ; end, doubled = end+2, true {
		n := bytes.IndexByte(data[end:], '"')
		if n < 0 && r.drained {
			return c, 0, errOpenQuote
		} else if n < 0 {
			return c, 0, errUnfinished
		}
		if end += n; end+1 == len(data) || data[end+1] != '"' {
			break
		}
	}
	if c = (cell{data[start:end], true}); doubled {
		from := len(r.unescaped)
		for i := start; i < end; i++ {
			if r.unescaped = append(r.unescaped, data[i]); data[i] == '"' {
				i++
			}
		}
		c.text = r.unescaped[from:]
	}
	for end++; end < len(data) && !r.endsCell(data[end]); end++ {
		if data[end] != ' ' {
			return c, 0, errAfterQuote
		}
	}
	return c, end, nil
}

func countLineEnds(text []byte) (n int64) {
	for i, c := range text {
		if c == '\r' || c == '\n' && (i == 0 || text[i-1] != '\r') {
			n++
		}
	}
	return n
}

// isEmpty reports whether cells hold nothing but spaces. A pair of quotes is something.
func isEmpty(cells []cell) bool {
	for _, c := range cells {
		if c.quoted || len(bytes.TrimSpace(c.text)) > 0 {
			return false
		}
	}
	return true
}
