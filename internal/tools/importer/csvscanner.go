package importer

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/schema"
)

var (
	errOpenQuote  = errors.New("a quote opens here and never closes; the file may be cut short, or the quote may need doubling")
	errAfterQuote = errors.New(`text follows a closing quote; put the whole field in quotes, and write each quote inside it as ""`)
)

// punctuation is how a CSV file separates and quotes its fields.
type punctuation struct {
	separator byte
	// spaced says that a space after a separator belongs to it.
	spaced  bool
	quoting quoting
	// tolerant reads a field with text after its closing quote as it stands.
	tolerant bool
}

// quoting is how a quote is written within a field.
type quoting uint8

const (
	doubled quoting = iota
	// backslashed also has \" and \\ for escapes.
	backslashed
	// literal has no quoted fields, as in plain TSV.
	literal
	// lenient is doubled, in a file that also has fields such as "Ada" II.
	lenient
)

// mostCells is how many cells of a record are kept. It is enough to tell that they are too many for a table.
const mostCells = schema.MaxColumns + 1

// csvScanner splits CSV text into cells, which it unescapes in place. Unlike encoding/csv it tells "" from an empty field, takes CR for a
// line end, and leaves line ends in quotes as they are.
type csvScanner struct {
	punctuation
	data []byte
	at   int
	// cells is the current record, valid until the next, and line is where it starts.
	cells           []cell
	line, linesRead int64
	// dropped counts the cells past mostCells, and droppedText says that one of them was not empty.
	dropped     int
	droppedText bool
}

func (r *csvScanner) more() bool { return r.at < len(r.data) }

func (r *csvScanner) text(c cell) []byte { return r.data[c.start:c.end] }

// next moves to the next record. After an error, line and len(cells) are the place of the fault.
func (r *csvScanner) next() (err error) {
	data, at, cells := r.data, r.at, r.cells[:0]
	r.linesRead++
	r.line, r.dropped, r.droppedText = r.linesRead, 0, false
	for {
		c := cell{start: int32(at)}
		if at < len(data) && data[at] == '"' && r.quoting != literal {
			if c, at, err = r.quoted(at + 1); err != nil {
				r.cells = cells
				return err
			}
		} else {
			at = endOfCell(data, at, r.separator)
			c.end = int32(at)
		}
		if len(cells) < mostCells {
			cells = append(cells, c)
		} else {
			r.dropped, r.droppedText = r.dropped+1, r.droppedText || !r.isEmpty(c)
		}
		if at == len(data) || data[at] != r.separator {
			break
		}
		if at++; r.spaced && at < len(data) && data[at] == ' ' {
			at++
		}
	}
	if at+1 < len(data) && data[at] == '\r' && data[at+1] == '\n' {
		at++
	}
	r.at, r.cells = at+1, cells
	return nil
}

// endOfCell finds the next separator or line end. It tests eight bytes at once, which avoids a mispredicted branch for each cell.
func endOfCell(data []byte, at int, separator byte) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for ; at+8 <= len(data); at += 8 {
		word := binary.LittleEndian.Uint64(data[at:])
		a, b, c := word^ones*uint64(separator), word^ones*'\n', word^ones*'\r'
		// The lowest bit that is set is in the first byte that is zero.
		if zeros := ((a-ones)&^a | (b-ones)&^b | (c-ones)&^c) & highs; zeros != 0 {
			return at + bits.TrailingZeros64(zeros)>>3
		}
	}
	for at < len(data) && data[at] != separator && data[at] != '\n' && data[at] != '\r' {
		at++
	}
	return at
}

// quoted reads the cell whose text starts at start, and returns where the cell ends.
func (r *csvScanner) quoted(start int) (c cell, end int, err error) {
	data := r.data
	closing, escaped := r.closingQuote(data, start)
	if closing < 0 {
		return c, 0, errOpenQuote
	}
	for end = closing + 1; end < len(data) && data[end] != r.separator && data[end] != '\n' && data[end] != '\r'; end++ {
		if data[end] == ' ' {
			continue
		}
		// With a separator or a line end between the quotes, there is no telling where the field ends.
		if end = endOfCell(data, start, r.separator); !r.tolerant || end < closing {
			return c, 0, errAfterQuote
		}
		return cell{start: int32(start - 1), end: int32(end)}, end, nil
	}
	if endOfCell(data, start, '\n') < closing {
		r.linesRead += countLineEnds(data[start:closing])
	}
	if c = (cell{start: int32(start), end: int32(closing), spelling: spelling{form: quoted}}); escaped {
		c.end = c.start
		for i := start; i < closing; i++ {
			if data[i] == '"' || r.quoting == backslashed && data[i] == '\\' && (data[i+1] == '"' || data[i+1] == '\\') {
				i++
			}
			data[c.end] = data[i]
			c.end++
		}
	}
	return c, end, nil
}

// closingQuote returns where quoted text ends, or -1, and whether it has escapes.
func (p punctuation) closingQuote(data []byte, at int) (_ int, escaped bool) {
	for ; at < len(data); at, escaped = at+2, true {
		n := bytes.IndexByte(data[at:], '"')
		if n < 0 {
			break
		}
		if p.quoting == backslashed {
			if first := bytes.IndexByte(data[at:at+n], '\\'); first >= 0 {
				at += first
				continue
			}
		}
		if at += n; at+1 == len(data) || data[at+1] != '"' {
			return at, escaped
		}
	}
	return -1, false
}

// lastEnd hops from quote to quote, since only a line end outside them ends a record.
func (p punctuation) lastEnd(data []byte) (end int) {
	// A last CR may be half of a CRLF.
	data = bytes.TrimSuffix(data, []byte("\r"))
	for at := 0; at < len(data); at++ {
		quote := len(data)
		if n := bytes.IndexByte(data[at:], '"'); n >= 0 && p.quoting != literal {
			quote = at + n
		}
		for i := quote; i > at; i-- {
			if data[i-1] == '\n' || data[i-1] == '\r' {
				end = i
				break
			}
		}
		if at = quote; quote < len(data) && (quote == end || data[quote-1] == p.separator ||
			p.spaced && quote > 1 && data[quote-1] == ' ' && data[quote-2] == p.separator) {
			if at, _ = p.closingQuote(data, quote+1); at < 0 {
				break
			}
		}
	}
	return end
}

// isEmpty reports whether a cell holds nothing but spaces. A quoted cell is never empty.
func (r *csvScanner) isEmpty(c cell) bool { return c.form != quoted && len(trim(r.text(c))) == 0 }

// isEmptyFrom reports whether the cells of the record are empty from some position on.
func (r *csvScanner) isEmptyFrom(first int) bool {
	for _, c := range r.cells[first:] {
		if !r.isEmpty(c) {
			return false
		}
	}
	return !r.droppedText
}
