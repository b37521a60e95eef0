package window

import (
	"cmp"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/query/aggregate"
)

// mostTrees is the number of pages whose trees are kept: one for each end of each part of a frame.
const mostTrees = 6

// merges lists states to merge into others.
type merges struct{ to, from []uint32 }

func (m *merges) add(to, from int) {
	// Apart, each append changes only a length, and so needs no write barrier.
	m.to = append(m.to, uint32(to))
	m.from = append(m.from, uint32(from))
}

func (m *merges) apply(to, from *aggregate.States) {
	if len(m.to) > 0 {
		to.Combine(m.to, from, m.from)
		m.to, m.from = m.to[:0], m.from[:0]
	}
}

// tree is a segment tree over the rows of a page, or over pages. With n leaves, they are its states from n on, and each state i before
// them is the merge of states 2i and 2i+1.
type tree struct {
	// span has the numbers of the rows or pages that are the leaves.
	span
	// page is the number of the page whose rows they are.
	page   int
	states *aggregate.States
	bytes  int64
	// merged says that the states before the leaves are set. Frames that only grow never need them.
	merged bool
	// pending has the states that have yet to be merged into results.
	pending merges
}

// cover arranges for some leaves to be merged into a result.
func (t *tree) cover(result int, leaves span) {
	shift := t.end - 2*t.start
	if leaves.end-leaves.start == 1 {
		t.pending.add(result, leaves.start+shift)
		return
	}
	if !t.merged {
		t.mergeLeaves()
	}
	for low, high := leaves.start+shift, leaves.end+shift; low < high; low, high = (low+1)/2, high/2 {
		if low&1 == 1 {
			t.pending.add(result, low)
		}
		if high&1 == 1 {
			t.pending.add(result, high-1)
		}
	}
}

func (t *tree) mergeLeaves() {
	children := 2*(t.end-t.start) - 2
	numbers := rawbytes.Take[uint32](2 * children)
	defer rawbytes.Give(numbers)
	parents, from := numbers[:children], numbers[children:]
	for i := range from {
		child := uint32(children + 1 - i)
		parents[i], from[i] = child/2, child
	}
	t.states.Combine(parents, t.states, from)
	t.merged = true
}

// forest computes an aggregate whose states merge cheaply. A frame takes the rows at its ends from the trees of their pages, and the pages
// between those from the tree of its partition.
type forest struct {
	reader *reader
	spec   *aggregate.Spec
	frames *frames
	// trees has those of pages, the latest used first. top is the tree of a partition's pages, but for its first and last.
	trees []*tree
	top   tree
	// results has a state for each run of the block's rows with one frame, from 1 on, and resultOf has each row's run, from 0 on.
	results     *aggregate.States
	resultCount int
	resultOf    []int32
	// last is the frame of the row before the current one.
	last    span
	chained merges
}

func (f *forest) compute(b *block) (vector.Vector, error) {
	if err := f.frames.find(b); err != nil {
		return vector.Vector{}, err
	}
	before, beforeCount := f.results, f.resultCount
	f.results, f.resultCount, f.resultOf = aggregate.NewStates(f.spec, b.batch.Len+1), 0, f.resultOf[:0]
	carried, chained := merges{}, &f.chained
	var parts []span
	for i, partition := range b.partitions {
		frame := f.frames.whole(i)
		if i > 0 && frame == f.last && f.frames.exclude == ExcludeNone {
			f.resultOf = append(f.resultOf, int32(f.resultCount-1))
			continue
		}
		f.resultOf = append(f.resultOf, int32(f.resultCount))
		if f.resultCount++; f.frames.exclude != ExcludeNone || f.last.empty() || frame.start != f.last.start || frame.end < f.last.end {
			parts = f.frames.parts(parts[:0], b, i)
		} else {
			// The frame has only grown, so the result goes on from that of the row before.
			if parts = append(parts[:0], span{f.last.end, frame.end}); i == 0 {
				carried.add(1, beforeCount)
			} else {
				chained.add(f.resultCount, f.resultCount-1)
			}
		}
		f.last = frame
		for _, part := range parts {
			if err := f.cover(f.resultCount, part, partition); err != nil {
				return vector.Vector{}, err
			}
		}
	}
	for _, t := range f.trees {
		t.pending.apply(f.results, t.states)
	}
	f.top.pending.apply(f.results, f.top.states)
	carried.apply(f.results, before)
	chained.apply(f.results, f.results)
	return f.collect()
}

// collect returns the result of each row of the block.
func (f *forest) collect() (vector.Vector, error) {
	if f.results.TextBytes(1, f.resultCount+1) > mostTextBytes {
		return vector.Vector{}, errLongText
	}
	results, err := f.results.Results(1, f.resultCount+1)
	if err != nil || results.Len == len(f.resultOf) {
		return results, err
	}
	for i, bytes := 0, 0; results.Type.Kind.IsText() && i < len(f.resultOf); i++ {
		if bytes += len(results.Bytes(int(f.resultOf[i]))); bytes > mostTextBytes {
			return vector.Vector{}, errLongText
		}
	}
	v := vector.Vector{Type: results.Type}
	v.AppendRows(&results, f.resultOf)
	return v, nil
}

// cover arranges for some rows of a partition to be merged into a result.
func (f *forest) cover(result int, rows, partition span) error {
	if rows.empty() {
		return nil
	}
	t, err := f.treeOf(rows.start)
	if err != nil {
		return err
	}
	if t.cover(result, span{rows.start, min(rows.end, t.end)}); rows.end <= t.end {
		return nil
	}
	firstPage := t.page
	if t, err = f.treeOf(rows.end - 1); err != nil {
		return err
	}
	t.cover(result, span{t.start, rows.end})
	between := span{firstPage + 1, t.page}
	if between.empty() {
		return nil
	}
	if !f.top.has(between.start) {
		err = f.buildTop(span{f.reader.pageOf(partition.start).number + 1, f.reader.pageOf(partition.end - 1).number})
	}
	f.top.cover(result, between)
	return err
}

// treeOf returns the tree of the page that has a row.
func (f *forest) treeOf(row int) (*tree, error) {
	for i, t := range f.trees {
		if t.has(row) {
			for ; i > 0; i-- {
				f.trees[i], f.trees[i-1] = f.trees[i-1], t
			}
			return t, nil
		}
	}
	if len(f.trees) < mostTrees {
		f.trees = append(f.trees, new(tree))
	}
	r, t := f.reader, f.trees[len(f.trees)-1]
	copy(f.trees[1:], f.trees)
	p := r.pageOf(row)
	f.trees[0], t.page = t, p.number
	return t, f.build(t, p.span, func(first uint32) error {
		r.frame.Load(r.load(p))
		return t.states.AddEach(&r.frame, first)
	})
}

func (f *forest) buildTop(pages span) error {
	r := f.reader
	return f.build(&f.top, pages, func(first uint32) (err error) {
		for i := 0; i < pages.end-pages.start && err == nil; i++ {
			r.frame.Load(r.load(r.pageAt(pages.start + i)))
			err = cmp.Or(f.top.states.AddAll(&r.frame, first+uint32(i)), r.err, r.ctx.Err())
		}
		return err
	})
}

// build gives a tree new leaves, whose states fill sets from the given one on.
func (f *forest) build(t *tree, leaves span, fill func(first uint32) error) error {
	t.pending.apply(f.results, t.states)
	count := leaves.end - leaves.start
	t.span, t.states, t.merged = leaves, aggregate.NewStates(f.spec, 2*count), false
	err := fill(uint32(count))
	bytes := t.states.Size()
	f.reader.charge(bytes - t.bytes)
	t.bytes = bytes
	return cmp.Or(err, wait.Yield(f.reader.ctx))
}
