package window

import (
	"context"
	"slices"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
)

// leastResident is the number of pages that stay in memory whatever the budget, so that the edges of a frame do not evict each other.
const leastResident = 8

// span is the rows from start, inclusive, to end, exclusive.
type span struct{ start, end int }

func (s span) has(row int) bool { return s.start <= row && row < s.end }

func (s span) empty() bool { return s.start >= s.end }

// page is some consecutive rows, as plain vectors.
type page struct {
	span
	// number counts the pages before this one.
	number int
	// batch is nil while the page is only on disk, and stored is nil until it is first evicted.
	batch  *vector.Batch
	stored *tempfile.Stored
}

// buffer holds consecutive pages, and keeps on disk those that do not fit in memory.
type buffer struct {
	ctx   context.Context
	lease *tempfile.Lease
	grant *tempfile.Grant
	// file is nil unless some page is stored.
	file  *tempfile.File
	types []value.Type
	pages []*page
	// resident has the pages that are in memory, oldest first.
	resident []*page
	// bytes is the size of the resident pages, and of the states of the calls.
	bytes int64
	// err is the first error. A page that could not be read is all NULLs, so that loops need not check for that.
	err error
}

// charge changes the memory in use, and evicts pages to make room. It reports whether all fits the budget now.
func (b *buffer) charge(bytes int64) bool {
	if b.bytes += bytes; bytes < 0 {
		b.grant.Set(b.bytes)
	}
	for !b.grant.Grow(b.bytes) {
		if len(b.resident) <= leastResident || b.err != nil {
			b.grant.Set(b.bytes)
			return false
		}
		b.err = b.evict()
	}
	return true
}

func (b *buffer) evict() (err error) {
	p := b.resident[0]
	if p.stored == nil {
		if b.file == nil {
			if b.file, err = b.lease.Create(); err != nil {
				return err
			}
		}
		if p.stored, err = b.file.Store(p.batch); err != nil {
			return err
		}
	}
	b.bytes -= int64(p.batch.Size())
	p.batch, b.resident = nil, b.resident[1:]
	return nil
}

func (b *buffer) admit(p *page, batch *vector.Batch) {
	p.batch, b.resident = batch, append(b.resident, p)
	b.charge(int64(batch.Size()))
}

// load returns the rows of a page. They stay valid if it is evicted.
func (b *buffer) load(p *page) *vector.Batch {
	if p.batch == nil && b.err == nil {
		var batch *vector.Batch
		if batch, b.err = p.stored.Load(); b.err == nil {
			b.admit(p, batch)
		}
	}
	if p.batch != nil {
		return p.batch
	}
	nulls := &vector.Batch{Len: p.end - p.start}
	for _, t := range b.types {
		nulls.Columns = append(nulls.Columns, vector.AllNull(t, nulls.Len))
	}
	return nulls
}

// pageOf returns the page that has a row.
func (b *buffer) pageOf(row int) *page {
	return b.pages[sort.Search(len(b.pages), func(i int) bool { return b.pages[i].end > row })]
}

func (b *buffer) pageAt(number int) *page { return b.pages[number-b.pages[0].number] }

// dropBefore forgets the pages that end at or before a row.
func (b *buffer) dropBefore(row int) {
	var freed int64
	count := 0
	for ; count < len(b.pages) && b.pages[count].end <= row; count++ {
		p := b.pages[count]
		if p.batch != nil {
			freed, p.batch = freed+int64(p.batch.Size()), nil
		}
		if p.stored != nil && p.stored.Free() {
			b.file = nil
		}
	}
	if count > 0 {
		b.pages = b.pages[count:]
		b.resident = slices.DeleteFunc(b.resident, func(p *page) bool { return p.batch == nil })
		b.charge(-freed)
	}
}

// cursor reads a column of the buffer. It is fast while it stays on one page.
type cursor struct {
	buffer *buffer
	column int
	// values has the rows of the span.
	span
	values *vector.Vector
	// found is the result of the last search.
	found int
}

func (b *buffer) cursor(column int) cursor { return cursor{buffer: b, column: column} }

// at moves to a row's page, and returns the row's position in values.
func (c *cursor) at(row int) int {
	if row < c.start || row >= c.end {
		c.move(row)
	}
	return row - c.start
}

func (c *cursor) move(row int) {
	p := c.buffer.pageOf(row)
	c.span, c.values = p.span, &c.buffer.load(p).Columns[c.column]
}

func (c *cursor) int(row int) int64 {
	i := c.at(row)
	return c.values.Int(i)
}

func (c *cursor) value(row int) value.Value {
	i := c.at(row)
	return c.values.Value(i)
}

// search returns the first row of a span that has reached some goal, or its end. It takes longer and longer steps from its last result, so
// a result near that one costs little.
func (c *cursor) search(rows span, reached func(row int) bool) int {
	low, high := rows.start, rows.end
	for at, step := min(max(c.found, low), high-1), 1; low <= at && at < high; step *= 2 {
		if reached(at) {
			high, at = at, at-step
		} else {
			low, at = at+1, at+step
		}
	}
	for low < high {
		if middle := low + (high-low)/2; reached(middle) {
			high = middle
		} else {
			low = middle + 1
		}
	}
	c.found = low
	return low
}

// atLeast returns the first row of a span whose integer is at least n, or its end.
func (c *cursor) atLeast(rows span, n int64) int {
	return c.search(rows, func(row int) bool { return c.int(row) >= n })
}
