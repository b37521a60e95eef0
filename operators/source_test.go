package operators

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
)

type row = []value.Value

// leaf is a morsel in memory.
type leaf struct {
	stored, newer, ordered *vector.Batch
	stats                  []vector.Stats
}

// source is a vector.Source that counts how it is used.
type source struct {
	leaves        []*leaf
	prune         bool
	reads, closes atomic.Int64
	// onRead runs before each read, and may fail it.
	onRead func(n int64) error
}

func (s *source) Next(_ []int, mayMatch func(vector.Summary) bool, _ vector.Morsel) (vector.Morsel, error) {
	for len(s.leaves) > 0 {
		l := s.leaves[0]
		if s.leaves = s.leaves[1:]; !s.prune || mayMatch == nil || mayMatch(vector.StatsList(l.stats)) {
			return morsel{s, l}, nil
		}
	}
	return nil, nil
}

func (s *source) Close() { s.closes.Add(1) }

type morsel struct {
	*source
	*leaf
}

func (m morsel) note() error {
	if m.closes.Load() > 0 {
		panic("a morsel was read after its source was closed")
	}
	if n := m.reads.Add(1); m.onRead != nil {
		return m.onRead(n)
	}
	return nil
}

func (m morsel) Prefetch([]int) {}

// Peek shows the dead rows too. A leaf that has none stands for one in memory.
func (m morsel) Peek(some, _ []int) *vector.Batch {
	if m.newer != nil && m.newer.Rows() > 0 || m.stored == nil || m.stored.Live == nil {
		return nil
	}
	return only(&vector.Batch{Len: m.stored.Len, Columns: m.stored.Columns}, some)
}

func (m morsel) Read(columns []int, newer *vector.Batch) (*vector.Batch, error) {
	if m.newer != nil {
		rows := m.newer.LiveRows(nil)
		for _, c := range columns {
			newer.Columns[c].AppendRows(&m.newer.Columns[c], rows)
		}
		newer.Len += len(rows)
	}
	return only(m.stored, columns), m.note()
}

func (m morsel) ReadOrdered(columns []int) (*vector.Batch, error) {
	return only(m.ordered, columns), m.note()
}

// only leaves the other columns unfilled, as storage does.
func only(b *vector.Batch, columns []int) *vector.Batch {
	if b == nil {
		return nil
	}
	some := &vector.Batch{Len: b.Len, Live: b.Live, Columns: make([]vector.Vector, len(b.Columns))}
	for _, c := range columns {
		some.Columns[c] = b.Columns[c]
	}
	return some
}

func batchOf(columns []schema.Column, rows []row) *vector.Batch {
	b := vector.NewBatch(columns)
	for _, r := range rows {
		for c, v := range r {
			b.Columns[c].Append(v)
		}
		b.Len++
	}
	return b
}

func statsOf(batches ...*vector.Batch) []vector.Stats {
	stats := make([]vector.Stats, len(batches[0].Columns))
	for _, b := range batches {
		for c := range b.Columns {
			for i := range b.Len {
				stats[c].Add(b.Columns[c].Value(i))
			}
		}
	}
	return stats
}

// pack encodes a plain vector, with codes of at least some width, if its values allow.
func pack(v *vector.Vector, width uint8) vector.Vector {
	p := vector.Vector{Type: v.Type, Len: v.Len, Nulls: v.Nulls, Packed: true}
	numbers := v.Ints
	switch {
	case v.Type.Kind.Variable():
		var entries [][]byte
		for i := range v.Len {
			if at, found := slices.BinarySearchFunc(entries, v.Bytes(i), bytes.Compare); !found {
				entries = slices.Insert(entries, at, v.Bytes(i))
			}
		}
		p.Offsets = []uint32{0}
		for _, entry := range entries {
			p.Data = append(p.Data, entry...)
			p.Offsets = append(p.Offsets, uint32(len(p.Data)))
		}
		for i := range v.Len {
			code, _ := slices.BinarySearchFunc(entries, v.Bytes(i), bytes.Compare)
			numbers = append(numbers, int64(code))
		}
	case v.Type.Kind == value.Float64:
		p.Exponent = 2
		for _, x := range v.Floats {
			n := int64(math.Round(x * 100))
			if numbers = append(numbers, n); math.Float64bits(float64(n)/100) != math.Float64bits(x) {
				return *v
			}
		}
	}
	p.Base = slices.Min(numbers)
	span := uint64(slices.Max(numbers) - p.Base)
	if span > math.MaxUint32 {
		return *v
	}
	for p.MaxCode, p.Width = uint32(span), width; span>>(8*p.Width) > 0; {
		p.Width = max(1, 2*p.Width)
	}
	p.Codes = rawbytes.Aligned(v.Len*int(p.Width) + 4)[:0]
	for _, n := range numbers {
		p.Codes = binary.LittleEndian.AppendUint32(p.Codes, uint32(n-p.Base))[:len(p.Codes)+int(p.Width)]
	}
	return p
}

// storage says how a table's rows are stored and reached.
type storage struct {
	partitions, leafRows int
	prune, packed        bool
	// chance, if set, adds dead rows and newer rows, and varies the encodings.
	chance *rand.Rand
	// space, unless it is set, has memory for anything.
	space *tempfile.Space
}

// fixture is a table and its rows, in key order.
type fixture struct {
	table *schema.Table
	rows  []row
	// others has the other tables that a query may name.
	others []*fixture
}

func (f *fixture) newLeaf(rows []row, l storage) *leaf {
	var stored, newer []row
	var live []int
	for _, r := range rows {
		if l.chance != nil && l.chance.IntN(8) == 0 {
			stored = append(stored, f.rows[l.chance.IntN(len(f.rows))])
		}
		if l.chance != nil && l.chance.IntN(8) == 0 {
			newer = append(newer, r)
		} else {
			live, stored = append(live, len(stored)), append(stored, r)
		}
	}
	result := &leaf{stored: batchOf(f.table.Columns, stored), newer: batchOf(f.table.Columns, newer)}
	result.stats = statsOf(result.stored, result.newer)
	for c := range result.stored.Columns {
		switch v := &result.stored.Columns[c]; {
		case !l.packed || v.Len == 0:
		case l.chance == nil:
			*v = pack(v, 0)
		case l.chance.IntN(5) > 0:
			*v = pack(v, []uint8{0, 0, 1, 2, 4}[l.chance.IntN(5)])
		}
	}
	if len(live) < len(stored) {
		result.stored.Live = vector.NewMask(len(stored))
		for _, i := range live {
			result.stored.Live.Set(i)
		}
	}
	if result.ordered = batchOf(f.table.Columns, rows); newer == nil {
		result.newer, result.ordered = nil, result.stored
	}
	return result
}

// sources stores all rows.
func (f *fixture) sources(l storage) []*source { return f.sourcesOf(key.Ranges{{}}, false, l) }

func (f *fixture) sourcesOf(keys key.Ranges, reverse bool, l storage) []*source {
	rows := f.rowsIn(keys, reverse)
	sources := make([]*source, l.partitions)
	for i := range sources {
		sources[i] = &source{prune: l.prune}
		for chunk := range slices.Chunk(rows[i*len(rows)/len(sources):(i+1)*len(rows)/len(sources)], l.leafRows) {
			sources[i].leaves = append(sources[i].leaves, f.newLeaf(chunk, l))
		}
	}
	return sources
}

func (f *fixture) rowsIn(keys key.Ranges, reverse bool) []row {
	rows := slices.DeleteFunc(slices.Clone(f.rows), func(r row) bool {
		var k []byte
		for _, c := range f.table.Key {
			k = key.Append(k, r[c])
		}
		return !keys.Contains(k)
	})
	if reverse {
		slices.Reverse(rows)
	}
	return rows
}

var typesByName = map[string]value.Type{
	"bool": {Kind: value.Bool}, "int": {Kind: value.Int64}, "float": {Kind: value.Float64},
	"money": {Kind: value.Decimal, Scale: 2}, "string": {Kind: value.String}, "bytes": {Kind: value.Bytes},
	"date": {Kind: value.Date}, "timestamp": {Kind: value.Timestamp},
}

// newFixture takes columns such as "id int key, name string", and rows such as "1|north" and "2|NULL".
func newFixture(t testing.TB, columns string, rows ...string) *fixture {
	t.Helper()
	var definitions []schema.Column
	var keyNames []string
	for column := range strings.SplitSeq(columns, ",") {
		words := strings.Fields(column)
		if definitions = append(definitions, schema.Column{Name: words[0], Type: typesByName[words[1]]}); len(words) > 2 {
			keyNames = append(keyNames, words[0])
		}
	}
	table, err := schema.New("t", definitions, keyNames)
	if err != nil {
		t.Fatal(err)
	}
	f := &fixture{table: table}
	for i, line := range rows {
		r := make(row, len(table.Columns))
		r[len(r)-1] = value.OfInt(int64(i)) // The hidden key, if there is one.
		for c, text := range strings.Split(line, "|") {
			if r[c], err = value.Parse(table.Columns[c].Type, text); text == "NULL" {
				r[c] = value.Value{}
			} else if err != nil {
				t.Fatal(err)
			}
		}
		f.rows = append(f.rows, r)
	}
	return f
}

// show writes rows as "1|north; 2|NULL".
func show(rows ...row) string {
	lines := make([]string, len(rows))
	for i, r := range rows {
		texts := make([]string, len(r))
		for c, v := range r {
			texts[c] = v.String()
		}
		lines[i] = strings.Join(texts, "|")
	}
	return strings.Join(lines, "; ")
}
