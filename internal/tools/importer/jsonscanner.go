package importer

import (
	"errors"
	"fmt"
	"math"
	"unicode/utf8"
)

var errCutShort = errors.New("the JSON ends too early; the file may be cut short, or lack a closing bracket")

// jsonScanner splits JSON into the cells of a chunk, which it unescapes in place. Package json would cost an allocation or two for each
// value, and refuse the NaN that Python writes.
type jsonScanner struct {
	parsedChunk *parsedChunk
	data        []byte
	at          int
	// line and column are the place that is being read. The column is -1 outside a value.
	line   int64
	column int
	// valid says that all of data is UTF-8.
	valid   bool
	scratch []byte
}

// peek passes over white space, and returns the next byte, or 0 at the end.
func (o *jsonScanner) peek() byte {
	for ; o.at < len(o.data); o.at++ {
		switch c := o.data[o.at]; c {
		case '\n':
			o.line++
		case '\r':
			if o.at+1 == len(o.data) || o.data[o.at+1] != '\n' {
				o.line++
			}
		case ' ', '\t':
		default:
			return c
		}
	}
	return 0
}

// take passes over c, if that comes next.
func (o *jsonScanner) take(c byte) bool {
	if o.peek() != c {
		return false
	}
	o.at++
	return true
}

func (o *jsonScanner) expected(what string) error {
	if o.peek(); o.at == len(o.data) {
		return errCutShort
	}
	rest := o.data[o.at:endOfCell(o.data, o.at, '\n')]
	return fmt.Errorf("JSON needs %s here, and has %.30q; correct or remove it", what, rest)
}

// readAll reads a chunk. Commas between the objects mean nothing, and are not counted.
func (o *jsonScanner) readAll(opensArray, inArray, last bool) error {
	o.valid = utf8.Valid(o.data)
	if opensArray {
		o.take('[')
	}
	for {
		switch {
		case o.take(','):
		case o.take('{'):
			if err := o.readObject(); err != nil {
				return err
			}
		case inArray && o.take(']'):
			if o.peek(); o.at < len(o.data) {
				return o.expected("the end of the file, since the array has ended,")
			}
			return nil
		case o.at == len(o.data) && (!inArray || !last):
			return nil
		default:
			return o.expected(`an object for each row, such as {"name": 1},`)
		}
	}
}

func (o *jsonScanner) readObject() error {
	s := o.parsedChunk
	row := int32(len(s.lines))
	s.lines = append(s.lines, o.line)
	for next := 0; !o.take('}'); {
		if !o.take('"') {
			return o.expected("a key in double quotes")
		}
		key, err := o.readString()
		if err != nil {
			return err
		}
		if o.column, err = o.findColumn(o.data[key.start:key.end], next, row); err != nil {
			o.column = -1
			return err
		}
		if !o.take(':') {
			return o.expected("a colon")
		}
		o.peek()
		below := uint16(min(o.line-s.lines[row], math.MaxUint16))
		c, isNull, err := o.readValue()
		if err != nil {
			return err
		}
		if c.row, c.below = row, below; !isNull {
			s.columns[o.column] = append(s.columns[o.column], c)
		}
		if !o.take(',') && o.peek() != '}' {
			return o.expected("a comma or a closing brace")
		}
		next, o.column = o.column+1, -1
	}
	return nil
}

// findColumn returns the column of a key. It tries the likely column first, since most files keep their keys in one order.
func (o *jsonScanner) findColumn(key []byte, likely int, row int32) (column int, err error) {
	s := o.parsedChunk
	isFree := func(i int) bool { return len(s.columns[i]) == 0 || s.columns[i][len(s.columns[i])-1].row != row }
	if likely < len(s.columns) && s.keys.members[likely].key == string(key) && isFree(likely) {
		// A repeat is next if the one before it is taken.
		if m := s.keys.members[likely]; m.repeat == 0 || s.keys.members[likely-1] == (member{m.key, m.repeat - 1}) && !isFree(likely-1) {
			return likely, nil
		}
	}
	for m := (member{key: string(key)}); ; m.repeat++ {
		if column, err = s.keys.find(m); err != nil {
			return 0, err
		}
		if column == len(s.columns) {
			s.columns = append(s.columns, nil)
		}
		if isFree(column) {
			return column, nil
		}
	}
}

func (o *jsonScanner) readValue() (c cell, isNull bool, err error) {
	switch o.peek() {
	case '"':
		o.at++
		c, err = o.readString()
		return c, false, err
	case '{', '[':
		o.parsedChunk.keys.nested[o.column] = true
		c, err = o.readNested()
		return c, false, err
	}
	end := o.at
	for end < len(o.data) && o.data[end] > ' ' && o.data[end] != ',' && o.data[end] != '}' {
		end++
	}
	word := o.data[o.at:end]
	if end == len(o.data) {
		return c, false, errCutShort
	} else if !isJSONWord(word) {
		return c, false, o.expected("a value")
	}
	c, o.at = cell{start: int32(o.at), end: int32(end)}, end
	return c, string(word) == "null", nil
}
