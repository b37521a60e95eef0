package btree

import (
	"encoding/binary"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// statistics holds the minimum and maximum of each column. It stays encoded, so that branches take little of the page cache:
//
//	uvarint columns | each: uvarint id | u8 flags | min and max, as varints or bytes, if it has bounds
type statistics []byte

const (
	statsHaveNull = 1 << iota
	statsHaveBounds
)

// boundBytes is the length to which the bounds of a string column are cut.
const boundBytes = 32

// encodeStats encodes stats. It shortens long string bounds, which only widens their range.
func encodeStats(stats []vector.Stats, table *row.Format) statistics {
	var space [256]byte
	data := binary.AppendUvarint(space[:0], uint64(len(stats)))
	for i, s := range stats {
		var flags byte
		if s.HasNull {
			flags = statsHaveNull
		}
		switch data = binary.AppendUvarint(data, uint64(table.Columns[i].ID)); {
		case s.Min.IsNull():
			data = append(data, flags)
		case s.Min.Kind.Variable():
			data = codec.AppendBytes(append(data, flags|statsHaveBounds), s.Min.Data[:min(len(s.Min.Data), boundBytes)])
			data = codec.AppendBytes(data, shortMax(s.Max.Data))
		default:
			data = binary.AppendVarint(binary.AppendVarint(append(data, flags|statsHaveBounds), s.Min.Int), s.Max.Int)
		}
	}
	return slices.Clone(data)
}

func shortMax(text []byte) []byte {
	if len(text) > boundBytes {
		if above := key.PrefixEnd(text[:boundBytes]); above != nil {
			return above
		}
	}
	return text
}

// takeStats validates the statistics at r's position, and returns them without copying.
func takeStats(r *codec.Reader, table *row.Format) statistics {
	start := *r
	columns := r.Count()
	if columns < table.ColumnsAt(1) || columns > len(table.Columns) {
		r.Fail()
		return nil
	}
	for i := range columns {
		if schema.ColumnID(r.Uvarint()) != table.Columns[i].ID {
			r.Fail()
		}
		readStats(r, table.Columns[i].Type, new(vector.Stats))
	}
	return start.Take(start.Len() - r.Len())
}

// decode returns the statistics of each column of the table, reusing buffer. Their strings refer to s.
func (s statistics) decode(buffer []vector.Stats, table *row.Format) []vector.Stats {
	stats := slices.Grow(buffer[:0], len(table.Columns))[:len(table.Columns)]
	r := codec.NewReader(s)
	columns := r.Count()
	for i := range stats {
		if stats[i] = (vector.Stats{}); i < columns {
			r.Uvarint()
			readStats(&r, table.Columns[i].Type, &stats[i])
		} else {
			// The column was added later.
			stats[i] = vector.StatsOf(table.Columns[i].DefaultValue())
		}
	}
	return stats
}

// summary is a vector.Summary of statistics that have been validated. It finds each column by skipping those before it.
type summary struct {
	table *row.Format
	data  statistics
	// columns counts those in data, and starts has the offsets of the ones that have been found.
	columns int
	starts  []int
}

func (s *summary) reset(data statistics, table *row.Format) {
	columns, size := binary.Uvarint(data)
	*s = summary{table, data, int(columns), append(s.starts[:0], size)}
}

// Column implements vector.Summary.
func (s *summary) Column(place int) (stats vector.Stats) {
	if place >= s.columns {
		return vector.StatsOf(s.table.Columns[place].DefaultValue())
	}
	for last := len(s.starts) - 1; last < place; last++ {
		s.starts = append(s.starts, s.skipColumn(s.starts[last], s.table.Columns[last].Type))
	}
	r := codec.NewReader(s.data[s.skipVarint(s.starts[place]):])
	readStats(&r, s.table.Columns[place].Type, &stats)
	return stats
}

func (s *summary) skipColumn(at int, t value.Type) int {
	at = s.skipVarint(at) + 1
	switch {
	case s.data[at-1]&statsHaveBounds == 0:
		return at
	case !t.Kind.Variable():
		return s.skipVarint(s.skipVarint(at))
	}
	for range 2 {
		length, size := binary.Uvarint(s.data[at:])
		at += size + int(length)
	}
	return at
}

func (s *summary) skipVarint(at int) int {
	for s.data[at] >= 0x80 {
		at++
	}
	return at + 1
}

func readStats(r *codec.Reader, t value.Type, s *vector.Stats) {
	flags := r.Byte()
	switch s.HasNull = flags&statsHaveNull != 0; {
	case flags&statsHaveBounds == 0:
	case t.Kind.Variable():
		s.Min.Type, s.Max.Type, s.Min.Data, s.Max.Data = t, t, r.Bytes(), r.Bytes()
	default:
		s.Min.Type, s.Max.Type, s.Min.Int, s.Max.Int = t, t, r.Varint(), r.Varint()
	}
}
