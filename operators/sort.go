package operators

import (
	"bytes"
	"cmp"
	"context"
	"math"
	"math/bits"
	"runtime"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

const (
	// mostInsertedRows is the number of rows up to which insertion sort is faster than radix sort.
	mostInsertedRows = 24
	// parallelSortRows is the number of rows from which all cores sort. Runs and segments have fewer, since each core has its own.
	parallelSortRows = 1 << 16
	// headBytes is how many bytes of a string a head has. Its last byte is their number, or one more if the string goes on.
	headBytes = 7
)

// entry is a row, with eight bytes that order it by the current sort key.
type entry struct {
	head uint64
	row  int32
}

// sorting sorts by one key at a time: all rows by the first, each run of ties by the second, and so on.
type sorting struct {
	ctx     context.Context
	columns []vector.Vector
	buffer  []entry
	// Only the entries from position from up to position to need their exact order. all is the capacity of the whole list.
	from, to, all int
	// Buckets of up to taskRows are not sorted at once, but listed in tasks.
	taskRows int
	tasks    []sortTask
}

// sortTask is some entries whose heads are set for the first of keys. If that is of strings, they agree before the byte depth.
type sortTask struct {
	entries []entry
	keys    []sortKey
	depth   int
}

// sortOrder returns the numbers of the first so many rows of a plain batch. Those from position from on are in sorted order.
func sortOrder(ctx context.Context, b *vector.Batch, keys []sortKey, from int, count int64) ([]int32, error) {
	entries, order := rawbytes.Take[entry](b.Len), rawbytes.Take[int32](int(min(count, int64(b.Len))))
	defer rawbytes.Give(entries)
	for i := range entries {
		entries[i].row = int32(i)
	}
	s := sorting{ctx: ctx, columns: b.Columns, from: from, to: len(order), all: cap(entries)}
	shares := 8 * runtime.GOMAXPROCS(0)
	if b.Len >= parallelSortRows {
		s.taskRows = b.Len / shares
	}
	s.byKeys(entries, keys)
	rawbytes.Give(s.buffer)
	s.buffer, shares = nil, min(shares, len(s.tasks))
	err := wait.Parallel(ctx, shares, func(share int) error {
		own := s
		own.taskRows = 0
		for _, task := range s.tasks[share*len(s.tasks)/shares : (share+1)*len(s.tasks)/shares] {
			own.byHeads(task)
		}
		rawbytes.Give(own.buffer)
		return nil
	})
	for i, e := range entries[:len(order)] {
		order[i] = e.row
	}
	return order, cmp.Or(err, ctx.Err())
}

// sorted reports whether a part of all entries needs no more sorting.
func (s *sorting) sorted(entries []entry) bool {
	start := s.all - cap(entries)
	return len(entries) < 2 || start >= s.to || start+len(entries) <= s.from
}

func (s *sorting) byKeys(entries []entry, keys []sortKey) {
	if s.sorted(entries) || len(keys) == 0 {
		return
	}
	v, k := &s.columns[keys[0].Output], keys[0]
	if v.Nulls != nil {
		front := s.divide(entries, v.Nulls, k.NullsFirst)
		nulls, values := entries[:front], entries[front:]
		if !k.NullsFirst {
			nulls, values = values, nulls
		}
		s.byKeys(nulls, keys[1:])
		entries = values
	}
	switch flip := -kernel.Bit(k.Descending); {
	case v.Type.Kind.Integral():
		numbers := v.Ints
		for i := range entries {
			entries[i].head = uint64(numbers[entries[i].row]) ^ (1<<63 ^ flip)
		}
	case v.Type.Kind.Variable() && v.Type.Kind != value.WideDecimal:
		s.byText(entries, keys, 0)
		return
	default:
		for i, e := range entries {
			entries[i].head = head(v, int(e.row)) ^ flip
		}
	}
	s.byHeads(sortTask{entries, keys, noDepth})
}

// divide moves the rows that are in a set, or else those that are not, to the front, and counts them. It keeps the order of both parts.
func (s *sorting) divide(entries []entry, set vector.Mask, in bool) (front int) {
	s.buffer = rawbytes.Grow(s.buffer[:0], len(entries))
	others, flip := s.buffer[:len(entries)], kernel.Bit(!in)
	for i, e := range entries {
		entries[front], others[i-front] = e, e
		front += int(set[e.row>>6]>>(e.row&63)&1 ^ flip)
	}
	copy(entries[front:], others)
	return front
}

// noDepth marks the heads of numbers.
const noDepth = -1

// byText sorts by a first key of strings that agree in their first depth bytes.
func (s *sorting) byText(entries []entry, keys []sortKey, depth int) {
	if s.sorted(entries) {
		return
	}
	v, flip := &s.columns[keys[0].Output], -kernel.Bit(keys[0].Descending)
	// The bytes that all strings share are skipped.
	shared := v.Entry(int(entries[0].row))[depth:]
	for i := 1; i < len(entries) && len(shared) > 0; i++ {
		if text := v.Entry(int(entries[i].row))[depth:]; !bytes.HasPrefix(text, shared) {
			n := 0
			for n < len(text) && text[n] == shared[n] {
				n++
			}
			shared = shared[:n]
		}
	}
	depth += len(shared)
	for i, e := range entries {
		start, end := int(v.Offsets[e.row])+depth, int(v.Offsets[e.row+1])
		entries[i].head = (key.Head(v.Data[start:])&^(math.MaxUint64>>(8*min(end-start, headBytes))) | uint64(min(end-start, headBytes+1))) ^ flip
	}
	s.byHeads(sortTask{entries, keys, depth})
}

// breakTies sorts entries whose heads are equal.
func (s *sorting) breakTies(t sortTask) {
	k, tied := t.keys[0], t.entries[0].head
	switch {
	case t.depth != noDepth && byte(tied^-kernel.Bit(k.Descending)) > headBytes:
		s.byText(t.entries, t.keys, t.depth+headBytes)
	case t.depth == noDepth && (tied == 0 || tied == math.MaxUint64) && s.columns[k.Output].Type.Kind == value.WideDecimal:
		s.byText(t.entries, t.keys, 0)
	default:
		s.byKeys(t.entries, t.keys[1:])
	}
}

// byHeads is a radix sort: it distributes the entries into buckets by the highest bits that differ, and sorts each bucket.
func (s *sorting) byHeads(t sortTask) {
	entries := t.entries
	if s.sorted(entries) {
		return
	}
	if len(entries) <= mostInsertedRows {
		s.byInsertion(t)
		return
	}
	// Until the first fall, the greatest head is the one before.
	least, greatest, falls := entries[0].head, entries[0].head, uint64(0)
	for _, e := range entries {
		least, greatest, falls = min(least, e.head), max(greatest, e.head), falls|kernel.Bit(e.head < greatest)
	}
	if len(entries) >= batchRows && wait.Yield(s.ctx) != nil {
		return
	}
	if least == greatest {
		s.breakTies(t)
		return
	}
	if falls == 0 && s.taskRows == 0 {
		s.eachTie(t)
		return
	}
	shift := max(bits.Len64(greatest-least)-min(bits.Len(uint(len(entries)))-1, 8), 0) & 63
	var next [256]uint32
	for _, e := range entries {
		next[byte((e.head-least)>>shift)]++
	}
	ends, start := next[:(greatest-least)>>shift+1], uint32(0)
	for bucket, count := range ends {
		ends[bucket], start = start, start+count
	}
	s.buffer = append(rawbytes.Grow(s.buffer[:0], len(entries)), entries...)
	for _, e := range s.buffer {
		at := &next[byte((e.head-least)>>shift)]
		entries[*at] = e
		*at++
	}
	start = 0
	for _, end := range ends {
		switch t.entries, start = entries[start:end], end; {
		case s.sorted(t.entries):
		case len(t.entries) <= s.taskRows:
			s.tasks = append(s.tasks, t)
		default:
			s.byHeads(t)
		}
	}
}

func (s *sorting) byInsertion(t sortTask) {
	entries := t.entries
	for i := 1; i < len(entries); i++ {
		e, at := entries[i], i
		for ; at > 0 && entries[at-1].head > e.head; at-- {
			entries[at] = entries[at-1]
		}
		entries[at] = e
	}
	s.eachTie(t)
}

// eachTie finishes entries that are sorted by their heads.
func (s *sorting) eachTie(t sortTask) {
	entries := t.entries
	if len(t.keys) == 1 && t.depth == noDepth && s.columns[t.keys[0].Output].Type.Kind != value.WideDecimal {
		return
	}
	for start, end := 0, 1; start < len(entries); start, end = end, end+1 {
		for end < len(entries) && entries[start].head == entries[end].head {
			end++
		}
		if t.entries = entries[start:end]; end-start > 1 {
			s.breakTies(t)
		}
	}
}
