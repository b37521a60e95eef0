package importer

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// A form is how a file writes a cell.
type form uint8

const (
	bare form = iota
	// quoted says nothing of the type, since some programs quote every field of a CSV file.
	quoted
	jsonString
)

// A cell is where a field lies in its chunk, without its quotes and escapes.
type cell struct {
	start, end, row int32
	// Go keeps a struct in registers only if it has at most four fields.
	spelling
}

// spelling is how a cell is written.
type spelling struct {
	// below counts the lines from the start of its row, in JSON.
	below uint16
	form  form
}

// A parsedChunk is a chunk that has been split into cells. A worker reuses one for all its chunks.
type parsedChunk struct {
	data []byte
	// lines has the line on which each row starts.
	lines []int64
	// columns has the cells that are not NULL.
	columns [][]cell
	// keys names the columns of JSON.
	keys keys
	// notices tells what was passed over or changed.
	notices []string
	// someBare says that a field of CSV has had no quotes.
	someBare bool
}

func (s *parsedChunk) reset(data []byte) {
	s.data, s.lines, s.notices = data, s.lines[:0], nil
	capacity := 0
	for i := range s.columns {
		s.columns[i], capacity = s.columns[i][:0], capacity+cap(s.columns[i])
	}
	// Otherwise each column would keep the largest capacity that any chunk has needed for it.
	if capacity > 2*chunkBytes {
		clear(s.columns)
	}
}

// rows returns some rows as a parsedChunk of their own. It takes their cells off the front of rest, which has the cells of each column from
// the first of these rows on.
func (s *parsedChunk) rows(rest [][]cell, from, count int) *parsedChunk {
	if from == 0 && count >= len(s.lines) {
		return s
	}
	part := &parsedChunk{data: s.data, lines: s.lines[from:min(from+count, len(s.lines))], columns: make([][]cell, len(rest))}
	for i, cells := range rest {
		n := 0
		for ; n < len(cells) && int(cells[n].row) < from+count; n++ {
			cells[n].row -= int32(from)
		}
		part.columns[i], rest[i] = cells[:n], cells[n:]
	}
	return part
}

func (s *parsedChunk) text(c cell) []byte { return s.data[c.start:c.end] }

func (s *parsedChunk) line(c cell) int64 { return s.lines[c.row] + int64(c.below) }

func (s *parsedChunk) isPadded(c cell) bool {
	return c.form == bare && len(trim(s.text(c))) < int(c.end-c.start)
}

func (s *parsedChunk) notice(text string) {
	if !slices.Contains(s.notices, text) {
		s.notices = append(s.notices, text)
	}
}

// vector parses the cells of a column, and returns the first that p refuses, if any.
func (s *parsedChunk) vector(cells []cell, p *parser) (v vector.Vector, refused *cell) {
	v = vector.Vector{Type: p.Type.Type, Len: len(s.lines), Nulls: vector.NewMask(len(s.lines))}
	if len(cells) < v.Len {
		v.Nulls.SetRange(0, v.Len)
		for _, c := range cells {
			v.Nulls.Clear(int(c.row))
		}
	}
	if p.Kind.Variable() {
		s.fillTexts(&v, cells, p)
	} else {
		refused = s.fillNumbers(&v, cells, p)
	}
	if v.Nulls.Next(0) < 0 {
		v.Nulls = nil
	}
	return v, refused
}

func (s *parsedChunk) fillTexts(v *vector.Vector, cells []cell, p *parser) {
	size := 0
	for _, c := range cells {
		size += int(c.end - c.start)
	}
	data := make([]byte, 0, size)
	v.Offsets = make([]uint32, v.Len+1)
	for _, c := range cells {
		text := s.text(c)
		if p.Kind == value.Bytes {
			text = p.unescape(text)
		}
		data = append(data, text...)
		v.Offsets[c.row+1] = uint32(len(data))
	}
	if v.Data = data; len(cells) < v.Len {
		for i := range v.Len {
			v.Offsets[i+1] = max(v.Offsets[i], v.Offsets[i+1])
		}
	}
}

func (s *parsedChunk) fillNumbers(v *vector.Vector, cells []cell, p *parser) (refused *cell) {
	if p.Kind == value.Float64 {
		v.Floats = make([]float64, v.Len)
	} else {
		v.Ints = make([]int64, v.Len)
	}
	var x value.Value
	for i := s.fillCommon(v, cells, p); i < len(cells); i += 1 + s.fillCommon(v, cells[i+1:], p) {
		switch c := &cells[i]; {
		case !p.parse(&x, s.text(*c)):
			return c
		case x.IsNull():
			v.Nulls.Set(int(c.row))
		case x.Kind == value.Float64:
			v.Floats[c.row] = x.Float()
		default:
			v.Ints[c.row] = x.Int
		}
	}
	return nil
}

// fillCommon is the fast path: it parses cells while they have the commonest spelling of their type, and returns how many it parsed.
func (s *parsedChunk) fillCommon(v *vector.Vector, cells []cell, p *parser) int {
	kind, point := p.Kind, p.style.point()
	for i, c := range cells {
		ok := false
		switch kind {
		case value.Int64, value.Decimal:
			unscaled, scale, short := shortNumber(s.text(c), point)
			v.Ints[c.row], ok = unscaled, short && scale == int(p.Scale)
		case value.Float64:
			v.Floats[c.row], ok = shortFloat(s.text(c), point)
		case value.Date:
			m, iso := readISO(s.text(c))
			v.Ints[c.row], ok = m.day, iso && !m.timed
		case value.Timestamp:
			m, iso := readISO(s.text(c))
			v.Ints[c.row], ok = m.day*value.MicrosPerDay+m.micros, iso
			p.zoneless = p.zoneless || iso && m.zoneless
		}
		if !ok {
			// The slot of a NULL must hold a valid value too.
			if v.Ints != nil {
				v.Ints[c.row] = 0
			}
			return i
		}
	}
	return len(cells)
}
