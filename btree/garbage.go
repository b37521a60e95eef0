package btree

import "github.com/kivi-engine/kivi/internal/base/mvcc"

// Garbage is some leaves that are worth rewriting, each named by a key.
type Garbage struct {
	leaves versionList
	bytes  int64
}

// Found reports whether there are any.
func (g Garbage) Found() bool { return len(g.leaves) > 0 }

// Bytes returns their size.
func (g Garbage) Bytes() int64 { return g.bytes }

// Dirty reports whether there are deltas, tombstones, old versions or anything wholesale.
func (t *Tree) Dirty() bool { return t.root.dirty || t.ranges.Newest() != 0 }

// FindGarbage returns about so many bytes of the leaves that a rewrite at horizon would
// leave clean: all such, if it is thorough, or else those in which a fifth of the rows are dead.
func (t *Tree) FindGarbage(watermark mvcc.Timestamp, thorough bool, bytes int64) (g Garbage, _ error) {
	var search func(c *child, height int) error
	search = func(c *child, height int) error {
		if !c.dirty || !thorough && c.dead == 0 || g.bytes >= bytes {
			return nil
		}
		if height < 0 {
			if c.newest <= watermark && (thorough || 4*c.dead >= c.rows) {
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

// Collect returns t settled, with the leaves of g rewritten, and its horizon raised.
func (e *Edit) Collect(t *Tree, g Garbage, r Retention) (*Tree, error) {
	t, err := e.Settle(t, r.GCWatermark)
	if err != nil || t.empty() || !g.Found() {
		return t, err
	}
	return updater{editor: e.pruning(t, r), collecting: true}.run(whole(g.leaves))
}
