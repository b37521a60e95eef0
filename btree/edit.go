package btree

import (
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// branchBytes limits the size of a branch, which matters when keys are long or columns are many.
const branchBytes = 64 << 10

// Edit makes new trees from old ones, and is committed by one catalog write. Each method frees the blocks that it replaces, so a tree may
// be passed to an Edit only once. After an error, the caller must call Abort.
type Edit struct {
	// Yield, if it is set, is called before each block is written, so that the caller can pace the edit.
	Yield func()

	ctx     context.Context
	forest  *Forest
	blocks  *block.Batch
	encoder block.Encoder
	striped stripeEncoder
	stale   []*page
	// inheritances lists the cached leaves that pass to new pages at Commit.
	inheritances []inheritance
	// delta, kept and stats are buffers that attach reuses.
	delta mvcc.Builder
	kept  versionList
	stats []vector.Stats
}

// Edit starts an edit, which the caller must end with Commit or Abort. Its writes fail once ctx is done.
func (f *Forest) Edit(ctx context.Context) *Edit {
	return &Edit{ctx: ctx, forest: f, blocks: f.blocks.NewBatch()}
}

// StartSync asks the disk to begin writing the blocks so far, and does not wait for it.
func (e *Edit) StartSync() { e.blocks.StartSync() }

// Sync makes the blocks written so far durable.
func (e *Edit) Sync() error { return e.blocks.Sync() }

// Prepare makes the new trees durable, and returns the segments' live bytes for the catalog.
func (e *Edit) Prepare() (map[block.SegmentID]int64, error) { return e.blocks.Prepare() }

// Commit releases the blocks and pages of the old trees. Call it after the catalog write, once new readers find the new trees.
func (e *Edit) Commit() {
	e.blocks.Commit()
	e.forest.pages.inherit(e.inheritances)
	e.forest.pages.evict(e.stale)
}

// Abort discards the new trees, and leaves the old ones valid. It does nothing after Commit.
func (e *Edit) Abort() { e.blocks.Abort() }

func (e *Edit) append(data []byte) (block.Ref, error) {
	if e.Yield != nil {
		e.Yield()
	}
	if e.ctx.Err() != nil {
		return block.Ref{}, context.Cause(e.ctx)
	}
	return e.blocks.Append(data)
}

// editor is an Edit at work on one tree. Its methods pass lists of children with their height, which is 0 for a list of leaves.
type editor struct {
	*Edit
	*Tree
	forest *Forest
	// pruner holds the GC watermark of the new tree.
	pruner *pruner
}

// on returns an editor that keeps every readable version of t.
func (e *Edit) on(t *Tree) *editor { return e.pruning(t, Retention{}) }

func (e *Edit) pruning(t *Tree, r Retention) *editor { return &editor{e, t, e.forest, newPruner(t, r)} }

func (e *editor) write(kind block.Kind, first []byte, sections ...[]byte) (block.Ref, error) {
	data := e.encoder.Encode(&block.Block{Kind: kind, Table: e.table.ID, FirstKey: first, Sections: sections})
	if len(data) > largestKeptBytes {
		e.encoder = block.Encoder{}
	}
	return e.append(data)
}

func (e *editor) free(c *child) {
	e.blocks.Free(c.ref)
	for _, ref := range c.deltas {
		e.blocks.Free(ref)
	}
	e.stale = append(e.stale, c.page)
}

// open frees a branch, and returns a copy of its children. An empty root has none.
func (e *editor) open(c *child) ([]child, error) {
	if c.page == nil {
		return nil, nil
	}
	b, err := e.branch(c)
	if err != nil {
		return nil, err
	}
	e.free(c)
	return slices.Clone(b.children), nil
}

// pack writes children into branches of equal size, and appends the pointers to the new branches to parents.
func (e *editor) pack(parents, children []child) ([]child, error) {
	var data []byte
	starts := make([]int, len(children)+1)
	for i := range children {
		data = children[i].append(data)
		starts[i+1] = len(data)
	}
	fanout := e.forest.shape.Fanout
	count := max((len(children)+fanout-1)/fanout, min(len(data)/branchBytes, len(children)/4))
	for n := range count {
		from, to := n*len(children)/count, (n+1)*len(children)/count
		section, own := slices.Clone(data[starts[from]:starts[to]]), slices.Clone(children[from:to])
		for i := range own {
			own[i].view(section[starts[from+i]-starts[from] : starts[from+i+1]-starts[from]])
		}
		parent, b := summarize(own, e.table), newBranch(own)
		var err error
		if parent.ref, err = e.write(block.Branch, parent.first, section); err != nil {
			return nil, err
		}
		e.forest.pages.admit(parent.page, nil, b, b.footprint(len(section)))
		parents = append(parents, parent)
	}
	return parents, nil
}

// finish builds the shallowest possible tree over children.
func (e *editor) finish(children []child, height int) (t *Tree, err error) {
	for ; len(children) == 1 && height > 0; height-- {
		if children, err = e.open(&children[0]); err != nil {
			return nil, err
		}
	}
	t = &Tree{forest: e.forest, table: e.table, watermark: e.pruner.GCWatermark, ranges: e.ranges}
	t.ranges.pruned = e.pruner.after(t.ranges.pruned)
	for ; len(children) > 0; height++ {
		if children, err = e.pack(nil, children); err != nil {
			return nil, err
		}
		if len(children) == 1 {
			t.root, t.height = children[0], height
			break
		}
	}
	return t, nil
}

// Drop frees every block of t.
func (e *Edit) Drop(t *Tree) error {
	if t.empty() {
		return nil
	}
	return e.on(t).freeAll(&t.root, t.height)
}

// freeAll frees a subtree without reading its leaves. height is that of c's children.
func (e *editor) freeAll(c *child, height int) error {
	return e.walk(c, height, func(c *child, _ bool) error {
		e.free(c)
		return nil
	})
}

// DropAllBut frees every committed block that belongs to none of the kept trees. It does not read the freed blocks, which may be damaged.
func (e *Edit) DropAllBut(kept []*Tree) error {
	used := map[block.SegmentID]int64{}
	for _, t := range kept {
		err := t.eachNode(func(c *child, _ bool) error {
			for _, ref := range c.blocks() {
				used[ref.Segment] += int64(ref.Length)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	e.blocks.FreeAllBut(used)
	return nil
}

// eachNode visits every node of t, parents first and in key order.
func (t *Tree) eachNode(visit func(c *child, leaf bool) error) error {
	if t.empty() {
		return nil
	}
	return t.walk(&t.root, t.height, visit)
}

// walk visits c and then its descendants, in key order. height is that of c's children, or -1 if c is a leaf.
func (t *Tree) walk(c *child, height int, visit func(c *child, leaf bool) error) error {
	if err := visit(c, height < 0); err != nil || height < 0 {
		return err
	}
	b, err := t.branch(c)
	for i := 0; err == nil && i < len(b.children); i++ {
		err = t.walk(&b.children[i], height-1, visit)
	}
	return err
}
