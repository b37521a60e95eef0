package ingest

import (
	"errors"
	"io"

	"github.com/parquet-go/parquet-go"
)

// cursorValues is how many values a cursor takes from a page at once.
const cursorValues = 256

// A cursor reads the values of one Parquet column in order.
type cursor struct {
	pages parquet.Pages
	page  parquet.Page
	// values has left values of page that are not yet in buffer.
	values parquet.ValueReader
	left   int64
	buffer [cursorValues]parquet.Value
	at, n  int
}

// next returns a value that is valid until the next call, or io.EOF.
func (c *cursor) next() (*parquet.Value, error) {
	if c.at == c.n {
		if err := c.fill(); err != nil {
			return nil, err
		}
	}
	c.at++
	return &c.buffer[c.at-1], nil
}

func (c *cursor) fill() (err error) {
	for c.left <= 0 {
		parquet.Release(c.page)
		if c.page, err = c.pages.ReadPage(); err != nil {
			return err
		}
		c.values, c.left = c.page.Values(), c.page.NumValues()
	}
	c.at = 0
	c.n, err = c.values.ReadValues(c.buffer[:])
	c.left -= int64(c.n)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return err
	case c.n == 0:
		// Going on to the next page would pair this column's values with other rows.
		return errors.New("a page has fewer values than its header counts")
	}
	return nil
}

func (c *cursor) close() {
	parquet.Release(c.page)
	_ = c.pages.Close() // It only returns buffers to their pool.
}
