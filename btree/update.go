package btree

// Update returns t with versions merged in, and with the GC watermark of r. The versions must lie above t's watermark. Versions that t has
// already are ignored.
func (e *Edit) Update(t *Tree, versions Versions, r Retention) (*Tree, error) {
	return e.merge(t, versions, r, true)
}

// Rewrite is like Update, but attaches no deltas, and makes striped leaves of all plain ones. It suits a flush that a compaction will follow.
func (e *Edit) Rewrite(t *Tree, versions Versions, r Retention) (*Tree, error) {
	return e.merge(t, versions, r, false)
}

func (e *Edit) merge(t *Tree, versions Versions, r Retention, attaching bool) (*Tree, error) {
	versions = without(versions, t.ranges.due(r.GCWatermark))
	t, err := e.applyRangeChanges(t, r.GCWatermark)
	if err != nil || versions.Len() == 0 {
		return t, err
	}
	return updater{editor: e.pruning(t, r), attaching: attaching, packing: !attaching}.run(whole(versions))
}

// Compact returns t without deltas, forgotten columns, plain leaves, and the versions that r does not retain.
func (e *Edit) Compact(t *Tree, r Retention) (*Tree, error) {
	t, err := e.applyRangeChanges(t, r.GCWatermark)
	if err != nil {
		return nil, err
	}
	u := updater{editor: e.pruning(t, r), compacting: true, packing: true}
	if !u.touches(&t.root, window{}) {
		return t, nil
	}
	return u.run(window{})
}

type updater struct {
	*editor
	// compacting rewrites every leaf that could shrink. With collecting, the versions only select the leaves to rewrite.
	compacting, collecting bool
	// attaching allows deltas, and packing rewrites the plain leaves as striped ones.
	attaching, packing bool
}

func (u updater) touches(c *child, versions window) bool {
	return versions.Len() > 0 || u.packing && !c.packed || u.compacting && (c.dirty || c.newest != 0 || c.hasForgotten(u.table))
}

func (u updater) run(versions window) (*Tree, error) {
	children, err := u.update(&u.root, u.height, versions)
	if err != nil {
		return nil, err
	}
	return u.finish(children, u.height)
}

// update frees a branch, and returns its children with the versions merged in.
func (u updater) update(parent *child, height int, versions window) ([]child, error) {
	children, err := u.open(parent)
	if err != nil {
		return nil, err
	}
	if height == 0 {
		return u.updateLeaves(children, versions)
	}
	var out, below []child
	for i := range children {
		own := versions.take(children, i)
		touched := u.touches(&children[i], own)
		if touched {
			updated, err := u.update(&children[i], height-1, own)
			if err != nil {
				return nil, err
			}
			below = append(below, updated...)
		}
		// Packing leaves a branch with few children, so those of its neighbours join them.
		if touched && u.packing {
			continue
		}
		if out, err = u.pack(out, below); err != nil {
			return nil, err
		}
		if below = nil; !touched {
			out = append(out, children[i])
		}
	}
	return u.pack(out, below)
}

func (u updater) updateLeaves(leaves []child, versions window) ([]child, error) {
	w := u.newLeafWriter()
	defer w.rows.release()
	if w.striping = u.packing; len(leaves) == 0 {
		w.striping = u.stripes(w, &child{}, versions, true)
		if err := w.rows.merge(&Leaf{}, versions, w.addKey); err != nil {
			return nil, err
		}
	}
	for i := range leaves {
		if err := u.updateLeaf(w, leaves[i], versions.take(leaves, i), i == len(leaves)-1); err != nil {
			return nil, err
		}
	}
	err := w.writeAll()
	return w.out, err
}

// stripes reports whether a leaf, which may be the last of its branch, is to be rewritten as striped ones. A flush does so for many rows that
// are appended, and for a leaf that is laid out for scans, for as long as each flush changes little of it.
func (u updater) stripes(w *leafWriter, c *child, versions window, last bool) bool {
	const littleShare = 64
	switch count := int64(versions.Len()); {
	case u.packing || last && count >= max(int64(w.mostRows), 2*c.rows):
		return true
	case u.collecting:
		return c.striped
	default:
		return c.striped && len(u.table.Columns) > interleavedBulkColumns && count <= c.rows/littleShare
	}
}

func (u updater) updateLeaf(w *leafWriter, c child, versions window, last bool) error {
	kept := !u.touches(&c, versions)
	if u.collecting {
		versions = window{}
	}
	if c.hot {
		return u.updateHot(w, c, versions, !kept && versions.Len() == 0)
	}
	if c.isLargeRow() && (kept || versions.Len() > 0 || !u.compacting && !u.collecting) {
		c.packed = true
		switch next, written := versions.oldestOf(c.first); {
		case !written:
			return w.surround(c, versions)
		case w.supersedes(next, &c):
			return w.discard(&c, versions)
		}
	}
	// The few rows that remain of the previous leaf are merged into this one, unless that would cost it its stripes.
	if u.packing && !kept || w.underfull() && (w.striping || !c.striped) {
		return w.replace(&c, versions)
	}
	if err := w.writeAll(); err != nil {
		return err
	}
	if versions.Len() > 0 && u.attaching {
		var err error
		if c, kept, err = u.attach(c, versions); err != nil {
			return err
		}
	}
	if !kept {
		w.striping = u.stripes(w, &c, versions, last)
		return w.replace(&c, versions)
	}
	w.out = append(w.out, c)
	return nil
}
