package btree

// Update returns t with versions merged in, and with the GC watermark of r. The versions must lie above t's watermark. Versions that t has
// already are ignored.
func (e *Edit) Update(t *Tree, versions Versions, r Retention) (*Tree, error) {
	return e.merge(t, versions, r, true)
}

// Rewrite is like Update, but attaches no deltas. It suits a flush that a compaction will follow.
func (e *Edit) Rewrite(t *Tree, versions Versions, r Retention) (*Tree, error) {
	return e.merge(t, versions, r, false)
}

func (e *Edit) merge(t *Tree, versions Versions, r Retention, attaching bool) (*Tree, error) {
	versions = without(versions, t.ranges.due(r.GCWatermark))
	t, err := e.applyRangeChanges(t, r.GCWatermark)
	if err != nil || versions.Len() == 0 {
		return t, err
	}
	return updater{editor: e.pruning(t, r), attaching: attaching}.run(whole(versions))
}

// Compact returns t without deltas, forgotten columns, and the versions that r does not retain.
func (e *Edit) Compact(t *Tree, r Retention) (*Tree, error) {
	t, err := e.applyRangeChanges(t, r.GCWatermark)
	if err != nil {
		return nil, err
	}
	u := updater{editor: e.pruning(t, r), compacting: true}
	if !u.touches(&t.root, window{}) {
		return t, nil
	}
	return u.run(window{})
}

type updater struct {
	*editor
	// compacting rewrites every leaf that could shrink. With collecting, the versions only select the leaves to rewrite.
	compacting, collecting bool
	// attaching allows deltas.
	attaching bool
}

func (u updater) touches(c *child, versions window) bool {
	return versions.Len() > 0 || u.compacting && (c.dirty || c.newest != 0 || c.hasForgotten(u.table))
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
	var out []child
	for i := range children {
		own := versions.take(children, i)
		if !u.touches(&children[i], own) {
			out = append(out, children[i])
			continue
		}
		below, err := u.update(&children[i], height-1, own)
		if err != nil {
			return nil, err
		}
		if out, err = u.pack(out, below); err != nil {
			return nil, err
		}
	}
	return out, nil
}

func (u updater) updateLeaves(leaves []child, versions window) ([]child, error) {
	w := u.newLeafWriter()
	defer w.rows.release()
	if len(leaves) == 0 {
		if err := w.rows.merge(&Leaf{}, versions, w.addKey); err != nil {
			return nil, err
		}
	}
	for i := range leaves {
		if err := u.updateLeaf(w, leaves[i], versions.take(leaves, i)); err != nil {
			return nil, err
		}
	}
	err := w.writeAll()
	return w.out, err
}

func (u updater) updateLeaf(w *leafWriter, c child, versions window) error {
	kept := !u.touches(&c, versions)
	if u.collecting {
		versions = window{}
	}
	if c.hot {
		return u.updateHot(w, c, versions, !kept && versions.Len() == 0)
	}
	if c.isLargeRow() && (kept || versions.Len() > 0) {
		switch next, written := versions.oldestOf(c.first); {
		case !written:
			return w.surround(c, versions)
		case w.supersedes(next, &c):
			return w.discard(&c, versions)
		}
	}
	// The few rows that remain of the previous leaf are merged into this one.
	if w.underfull() {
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
		return w.replace(&c, versions)
	}
	w.out = append(w.out, c)
	return nil
}
