package btree

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/disk/block"
)

// Relocate returns t with no block in the given segments. Leaves are copied as they are stored.
func (e *Edit) Relocate(t *Tree, segments map[block.SegmentID]bool) (*Tree, error) {
	if t.empty() {
		return t, nil
	}
	ed := e.on(t)
	children, err := ed.relocate(&t.root, t.height, segments)
	if err != nil || children == nil {
		return t, err
	}
	return ed.finish(children, t.height)
}

// relocate frees a branch and returns its children, or returns nil if nothing in it has to move.
func (e *editor) relocate(parent *child, height int, segments map[block.SegmentID]bool) ([]child, error) {
	b, err := e.branch(parent)
	if err != nil {
		return nil, err
	}
	changed := segments[parent.ref.Segment]
	var out []child
	for _, c := range b.children {
		var below []child
		switch {
		case height > 0:
			below, err = e.relocate(&c, height-1, segments)
		case slices.ContainsFunc(c.blocks(), func(ref block.Ref) bool { return segments[ref.Segment] }):
			changed, err = true, e.relocateLeaf(&c, segments)
		}
		if err != nil {
			return nil, err
		}
		if below == nil {
			out = append(out, c)
		} else if out, err = e.pack(out, below); err != nil {
			return nil, err
		}
		changed = changed || below != nil
	}
	if !changed {
		return nil, nil
	}
	e.free(parent)
	return out, nil
}

func (e *editor) relocateLeaf(c *child, segments map[block.SegmentID]bool) error {
	refs := c.blocks()
	for i, ref := range refs {
		if !segments[ref.Segment] {
			continue
		}
		data, err := e.forest.blocks.AppendEncoded(nil, ref)
		if err != nil {
			return err
		}
		e.blocks.Free(ref)
		if refs[i], err = e.append(data); err != nil {
			return err
		}
	}
	c.ref, c.deltas = refs[0], refs[1:]
	return nil
}
