package spill

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/mvcc"
)

// cursor reads a run from start to end.
type cursor struct {
	run *Run
	// age is lower for a newer run.
	age    int
	offset int64
	// page has the writes that are left of the current one.
	page []mvcc.Write
}

// refill reads on if the page is used up. It leaves it empty at the end.
func (c *cursor) refill() error {
	if len(c.page) > 0 || c.offset == c.run.Name.Length {
		return nil
	}
	writes, next, err := c.run.readPage(c.offset)
	c.page, c.offset = slices.Collect(writes.All()), next
	return err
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
		enqueue := func(c *cursor) error {
			if err := c.refill(); err != nil || len(c.page) == 0 {
				return err
			}
			at, _ := slices.BinarySearchFunc(queue, c, compareCursors)
			queue = slices.Insert(queue, at, c)
			return ctx.Err()
		}
		for age, run := range runs {
			if err := enqueue(&cursor{run: run, age: age, offset: disk.HeaderBytes}); err != nil {
				return err
			}
		}
		var previous *mvcc.Write
		for len(queue) > 0 {
			c := queue[0]
			if write := &c.page[0]; previous == nil || compareKeys(write, previous) != 0 {
				if err := w.Add(*write); err != nil {
					return err
				}
				previous = write
			}
			queue, c.page = slices.Delete(queue, 0, 1), c.page[1:]
			if err := enqueue(c); err != nil {
				return err
			}
		}
		return nil
	})
}
