package btree

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
)

// Cut returns a tree of the keys below k and a tree of the rest. It copies one
// path and at most one leaf, whatever the size of t.
func (e *Edit) Cut(t *Tree, k []byte) (left, right *Tree, err error) {
	if left, right = t, t; !t.empty() {
		ed := e.on(t)
		below, above, err := ed.cut(&t.root, t.height, t.outsideHistory(k))
		if err == nil {
			left, err = ed.finish(below, t.height)
		}
		if err == nil {
			right, err = ed.finish(above, t.height)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	return left.with(t.ranges.clip(key.Range{To: k}, 0)), right.with(t.ranges.clip(key.Range{From: k}, 0)), nil
}

// cut frees a branch, and returns its children on either side of k. The child that holds k is cut in turn.
func (e *editor) cut(parent *child, height int, k []byte) (left, right []child, err error) {
	children, err := e.open(parent)
	if err != nil {
		return nil, nil, err
	}
	i := newBranch(children).route(k)
	if height == 0 {
		left, right, err = e.cutLeaf(children[i], k)
	} else if left, right, err = e.cut(&children[i], height-1, k); err == nil {
		if left, err = e.pack(nil, left); err == nil {
			right, err = e.pack(nil, right)
		}
	}
	return slices.Concat(children[:i], left), slices.Concat(right, children[i+1:]), err
}

func (e *editor) cutLeaf(c child, k []byte) (left, right []child, err error) {
	if bytes.Compare(k, c.first) <= 0 {
		return nil, []child{c}, nil
	}
	if c.hot {
		return []child{c}, nil, nil
	}
	l, err := e.leaf(&c)
	if err != nil {
		return nil, nil, err
	}
	at, _ := l.Seek(k)
	if at == l.Len && len(c.deltas) == 0 {
		return []child{c}, nil, nil
	}
	e.free(&c)
	w := e.newLeafWriter()
	defer w.rows.release()
	w.warm, w.striping = true, c.packed
	w.rows.addRows(l, 0, at)
	if err := w.writeAll(); err != nil {
		return nil, nil, err
	}
	left, w.out = w.out, nil
	w.rows.addRows(l, at, l.Len)
	err = w.writeAll()
	return left, w.out, err
}

// Join concatenates two trees of any heights. Every key of left must lie below every key of right.
func (e *Edit) Join(left, right *Tree) (joined *Tree, err error) {
	watermark := max(left.watermark, right.watermark)
	if left, err = e.applyRangeChanges(left.WithFormat(right.table), watermark); err != nil {
		return nil, err
	}
	if right, err = e.applyRangeChanges(right.WithFormat(left.table), watermark); err != nil {
		return nil, err
	}
	switch {
	case left.empty():
		joined = right
	case right.empty():
		joined = left
	default:
		ed := e.pruning(left, Retention{GCWatermark: watermark})
		children, err := ed.join(&left.root, left.height, &right.root, right.height)
		if err == nil {
			joined, err = ed.finish(children, max(left.height, right.height))
		}
		if err != nil {
			return nil, err
		}
	}
	joined = joined.with(left.ranges.union(right.ranges))
	joined.watermark = watermark
	return joined, nil
}

// join frees two branches, and returns the children of the taller one with the shorter one attached at its edge.
func (e *editor) join(left *child, leftHeight int, right *child, rightHeight int) (children []child, err error) {
	var before, after []child
	if leftHeight >= rightHeight {
		if before, err = e.open(left); err != nil {
			return nil, err
		}
	}
	if rightHeight >= leftHeight {
		if after, err = e.open(right); err != nil {
			return nil, err
		}
	}
	switch last := len(before) - 1; {
	case leftHeight > rightHeight:
		children, err = e.join(&before[last], leftHeight-1, right, rightHeight)
		before = before[:last]
	case rightHeight > leftHeight:
		children, err = e.join(left, leftHeight, &after[0], rightHeight-1)
		after = after[1:]
	}
	if err != nil {
		return nil, err
	}
	children, err = e.pack(before, children)
	return append(children, after...), err
}
