package wire

import (
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/arrowconv"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// The first page is small, since many results are given up early.
const (
	firstPageBytes = 32 << 10
	pageBytes      = 1 << 20
)

// maxCursors bounds the open results of a connection.
const maxCursors = 256

// CursorID names an open result of a connection. Zero is none.
type CursorID uint64

// Page is a part of a result. The receiver asks for each, which is the flow control.
type Page struct {
	// Arrow is a whole Arrow IPC stream, or empty.
	Arrow []byte `cbor:"1,keyasint,omitempty"`
	// More is the cursor for the next page, unless this is the last.
	More    CursorID `cbor:"2,keyasint,omitempty"`
	Failure *Failure `cbor:"3,keyasint,omitempty"`
}

// Fetch returns the next page.
const Fetch Method[CursorID, Page] = "/kivi/Fetch"

// Cursors is the open results of a connection, on the side that makes them.
type Cursors struct {
	// Refused, if it is set, is called for each result that is refused because too many are open.
	Refused func(error)

	open map[CursorID]cursor
	last CursorID
}

type cursor struct {
	columns []schema.Column
	stream  vector.Stream
}

// Open takes over a stream, and returns its first page.
func (c *Cursors) Open(columns []schema.Column, stream vector.Stream) Page {
	if c.open == nil {
		c.open = map[CursorID]cursor{}
	}
	c.last++
	c.open[c.last] = cursor{columns, stream}
	first := c.page(c.last, firstPageBytes)
	if len(c.open) <= maxCursors {
		return first
	}
	c.Close(c.last)
	err := fmt.Errorf("%w: a transaction may have %d results open; close the Rows that are done with", errs.ErrTooLarge, maxCursors)
	if c.Refused != nil {
		c.Refused(err)
	}
	return Page{Failure: FailureOf(err)}
}

// Next returns the next page.
func (c *Cursors) Next(id CursorID) (Page, error) {
	if _, ok := c.open[id]; !ok {
		return Page{}, fmt.Errorf("the result is %w", errs.ErrClosed)
	}
	return c.page(id, pageBytes), nil
}

func (c *Cursors) page(id CursorID, size int) Page {
	data, ended, err := arrowconv.Encode(c.open[id].columns, c.open[id].stream, size)
	if err == nil && !ended {
		return Page{Arrow: data, More: id}
	}
	if c.Close(id); err != nil {
		return Page{Failure: FailureOf(err)}
	}
	return Page{Arrow: data}
}

// Close closes a result, if it is open.
func (c *Cursors) Close(id CursorID) {
	if open, ok := c.open[id]; ok {
		delete(c.open, id)
		open.stream.Close()
	}
}

// CloseAll closes every result.
func (c *Cursors) CloseAll() {
	for id := range c.open {
		c.Close(id)
	}
}

// Result is a vector.Stream of pages.
type Result struct {
	Columns []schema.Column
	// Page is the current page. The caller sets it to the first page.
	Page  Page
	Fetch func(CursorID) (Page, error)
	// Done is called once, with the cursor if that is still open.
	Done func(CursorID)
}

// Next implements vector.Stream.
func (r *Result) Next() (_ *vector.Batch, err error) {
	for len(r.Page.Arrow) == 0 {
		if r.Page.Failure != nil {
			return nil, r.Page.Failure.Err()
		}
		if r.Page.More == 0 {
			return nil, nil
		}
		next, err := r.Fetch(r.Page.More)
		if err != nil {
			return nil, err
		}
		r.Page = next
	}
	data := r.Page.Arrow
	r.Page.Arrow = nil
	return arrowconv.Decode(r.Columns, data)
}

// Close implements vector.Stream.
func (r *Result) Close() {
	if r.Done != nil {
		r.Done(r.Page.More)
	}
	r.Page, r.Done = Page{}, nil
}
