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

// cursor reads a run from start to end. It reads a page only when the merge reaches the page's first key, so that a merge never holds the
// large rows of many runs at once.
type cursor struct {
	run *Run
	// age is lower for a newer run.
	age int
	// page has the remaining writes of the current page. While unread is set, it has only the page's first key.
	page   []mvcc.Write
	unread *page
	// tables has the tables that are still to come, and pages the remaining pages of the current table.
	tables []schema.TableID
	table  schema.TableID
	pages  []page
}

// advance moves to the next page if the current one is used up. At the end of the run it leaves c.page empty.
func (c *cursor) advance() {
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

// Merge returns one run with the newest write of each key in runs, which are given newest first. If last is set, it syncs as it goes; see
// [Writer.SyncOnTheWay].
func (f *Folder) Merge(ctx context.Context, runs []*Run, last bool) (*Run, error) {
	return f.Write(func(w *Writer) error {
		w.durable = last
		// queue is sorted. Runs are few, so that is cheaper than a heap.
		var queue []*cursor
		enqueue := func(c *cursor) {
			if c.advance(); len(c.page) > 0 {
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
