package sortedrun

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// cursor reads a run from start to end. It reads a page only when its first key is
// the next of all runs, so that a merge never holds the large rows of many at once.
type cursor struct {
	run *Run
	// age is lower for a newer run.
	age int
	// page has the writes that are left of the current one. If that is unread, it has only the first key.
	page   []mvcc.Write
	unread *page
	// tables has those that are still to come, and pages what is left of the current one.
	tables []schema.TableID
	table  schema.TableID
	pages  []page
}

// turn goes on to the next page if this one is used up. It leaves it empty at the end.
func (c *cursor) turn() {
	if len(c.page) > 0 {
		return
	}
	if c.page = nil; len(c.pages) == 0 && len(c.tables) > 0 {
		c.table, c.pages, c.tables = c.tables[0], c.run.tables[c.tables[0]].pages, c.tables[1:]
	}
	if len(c.pages) > 0 {
		c.unread, c.pages = &c.pages[0], c.pages[1:]
		c.page = []mvcc.Write{{Table: c.table, Version: mvcc.Version{Key: c.unread.first}}}
	}
}

// next removes and returns the first write.
func (c *cursor) next() (mvcc.Write, error) {
	if c.unread != nil {
		writes, err := c.run.readPage(c.unread.offset)
		if err != nil {
			return mvcc.Write{}, err
		}
		c.page, c.unread = slices.Collect(writes.All()), nil
	}
	write := c.page[0]
	c.page = c.page[1:]
	return write, nil
}

func compareKeys(a, b *mvcc.Write) int {
	return cmp.Or(cmp.Compare(a.Table, b.Table), bytes.Compare(a.Key, b.Key))
}

func compareCursors(a, b *cursor) int {
	return cmp.Or(compareKeys(&a.page[0], &b.page[0]), cmp.Compare(a.age, b.age))
}

// Merge returns one run with the newest write of each key in some runs, which are given newest first.
// If it is the last, it is made nearly durable on the way.
func (f *Folder) Merge(ctx context.Context, runs []*Run, last bool) (*Run, error) {
	return f.Write(func(w *Writer) error {
		w.durable = last
		// queue is in order. Runs are few, so that is cheaper than a heap.
		var queue []*cursor
		enqueue := func(c *cursor) {
			if c.turn(); len(c.page) > 0 {
				at, _ := slices.BinarySearchFunc(queue, c, compareCursors)
				queue = slices.Insert(queue, at, c)
			}
		}
		for age, run := range runs {
			enqueue(&cursor{run: run, age: age, tables: slices.Sorted(maps.Keys(run.tables))})
		}
		for first := true; len(queue) > 0; first = false {
			c := queue[0]
			write, err := c.next()
			if err == nil && (first || write.Table != w.table || !bytes.Equal(write.Key, w.last)) {
				err = w.Add(write)
			}
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return err
			}
			queue = slices.Delete(queue, 0, 1)
			enqueue(c)
		}
		return nil
	})
}
