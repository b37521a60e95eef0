package btree

import "github.com/kivi-engine/kivi/internal/base/mvcc"

// Garbage is a list of leaves that are worth rewriting, each identified by its first key.
type Garbage struct {
	leaves versionList
	bytes  int64
}

// Found reports whether the list has any leaves.
func (g Garbage) Found() bool { return len(g.leaves) > 0 }

// Bytes returns the size of the leaves.
func (g Garbage) Bytes() int64 { return g.bytes }

// Dirty reports whether t has deltas, tombstones, old versions or range changes.
func (t *Tree) Dirty() bool { return t.root.dirty || t.ranges.Newest() != 0 }

// FindGarbage returns up to about bytes of dirty leaves that would be clean after a rewrite at the GC watermark. Unless thorough is set, it
// returns only leaves in which at least a fifth of the rows are dead. It also returns the history leaves that no snapshot reads.
func (t *Tree) FindGarbage(r Retention, thorough bool, bytes int64) (g Garbage, _ error) {
	p := newPruner(t, r)
	var search func(c *child, height int) error
	search = func(c *child, height int) error {
		if !c.dirty || !thorough && c.dead == 0 || g.bytes >= bytes {
			return nil
		}
		if height < 0 {
			if c.history && p.drops(c.served()) {
				g.leaves = append(g.leaves, mvcc.Version{Key: c.first})
			} else if !c.history && c.newest <= r.GCWatermark && (thorough || 4*c.dead >= c.rows) {
				g.leaves, g.bytes = append(g.leaves, mvcc.Version{Key: c.first}), g.bytes+c.bytes
			}
			return nil
		}
		b, err := t.branch(c)
		for i := 0; err == nil && i < len(b.children); i++ {
			err = search(&b.children[i], height-1)
		}
		return err
	}
	err := search(&t.root, t.height)
	return g, err
}

// Collect returns t with the leaves of g rewritten, and with the range changes up to r's GC watermark applied.
func (e *Edit) Collect(t *Tree, g Garbage, r Retention) (*Tree, error) {
	t, err := e.applyRangeChanges(t, r.GCWatermark)
	if err != nil || t.empty() || !g.Found() {
		return t, err
	}
	return updater{editor: e.pruning(t, r), collecting: true}.run(whole(g.leaves))
}
