//go:build gms_pure_go

package sqlfront

import (
	"bufio"
	"errors"
	"io"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
)

// delimited splits the file of a LOAD DATA into lines and fields, by MySQL's rules.
type delimited struct {
	in     *bufio.Reader
	format *plan.LoadData
}

// escaped has the letters that stand for another byte after the escape character.
var escaped = map[byte]byte{'0': 0, 'b': '\b', 'n': '\n', 'r': '\r', 't': '\t', 'Z': 26}

// skip reports whether a text that is not empty was next.
func (d delimited) skip(text string) bool {
	if next, _ := d.in.Peek(len(text)); text == "" || string(next) != text {
		return false
	}
	_, _ = d.in.Discard(len(text))
	return true
}

// line returns the fields of the next line, with nil for NULL, or else [io.EOF].
func (d delimited) line(ctx *sql.Context) (fields [][]byte, _ error) {
	for start := d.format.LinesStartingBy; start != "" && !d.skip(start); {
		if _, err := d.in.ReadByte(); err != nil {
			return nil, err
		}
	}
	if _, err := d.in.Peek(1); err != nil {
		return nil, err
	}
	for last := false; !last; {
		var field []byte
		var err error
		if field, last, err = d.field(ctx); err != nil {
			return nil, err
		}
		fields = append(fields, field)
		// A terminator at the very end starts no field.
		if _, err := d.in.Peek(1); errors.Is(err, io.EOF) {
			break
		}
	}
	return fields, nil
}

// ends reports whether a terminator or the end of the file was next, and whether that ends the line too.
func (d delimited) ends() (field, line bool) {
	if _, err := d.in.Peek(1); errors.Is(err, io.EOF) || d.skip(d.format.LinesTerminatedBy) {
		return true, true
	}
	return d.skip(d.format.FieldsTerminatedBy), false
}

// unfinished returns a field in which the file has ended. An open quote and a last escape character are text.
func unfinished(text []byte, quote, escape string, enclosed, escapes bool) []byte {
	if escapes {
		text = append(text, escape...)
	}
	if enclosed {
		text = append([]byte(quote), text...)
	}
	return text
}

func (d delimited) field(ctx *sql.Context) (text []byte, last bool, _ error) {
	quote, escape := d.format.FieldsEnclosedBy, d.format.FieldsEscapedBy
	enclosed, sawNull := d.skip(quote), false
	for text = []byte{}; ; {
		closes := enclosed && d.skip(quote)
		if closes && d.skip(quote) {
			text = append(text, quote...)
			continue
		}
		if closes || !enclosed {
			if ended, last := d.ends(); ended && (sawNull && len(text) == 1 || !enclosed && quote != "" && string(text) == "NULL") {
				return nil, last, nil
			} else if ended {
				return text, last, nil
			}
		}
		if closes {
			text = append(text, quote...)
			continue
		}
		if escape == quote && d.skip(quote+quote) {
			text = append(text, quote...)
			continue
		}
		escapes := escape != quote && d.skip(escape)
		c, err := d.in.ReadByte()
		switch {
		case errors.Is(err, io.EOF):
			return unfinished(text, quote, escape, enclosed, escapes), true, nil
		case err == nil && len(text) == cap(text):
			err = checkMemory(ctx, bytesPerResultByte*len(text))
		}
		if err != nil {
			return nil, false, err
		}
		if meant, ok := escaped[c]; escapes && ok {
			c = meant
		}
		text, sawNull = append(text, c), sawNull || escapes && c == 'N'
	}
}
