package btree

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// keyVersions is the versions of one key that are kept, newest first, with the leaf and the new versions that they come from.
type keyVersions struct {
	leaf  *Leaf
	added window
	kept  []keptVersion
}

func (v keyVersions) part(from, to int) keyVersions {
	return keyVersions{v.leaf, v.added, v.kept[from:to]}
}

// addKey is builder.addKey that gives a hot key leaves of its own, and writes the leaves that are full.
func (w *leafWriter) addKey(l *Leaf, from, to int, added window) error {
	v := w.rows.withoutLastTombstones(w.rows.choose(l, from, to, added, mvcc.Latest))
	if starts := w.historyStarts(v); len(starts) > 0 {
		return w.writeHot(v, starts)
	}
	if err := w.rows.addKept(v); err != nil {
		return err
	}
	return w.writeSome()
}

// historyStarts returns the positions at which history leaves start, in rising order. It fills them from the oldest version on, so that the
// head leaf, which the next flush rewrites, gets only what is left.
func (w *leafWriter) historyStarts(v keyVersions) (starts []int) {
	if len(v.kept) < 2 {
		return nil
	}
	rows, size := 0, 0
	for i, version := range slices.Backward(v.kept) {
		own := w.weightOf(v, version)
		if rows == w.mostRows || rows > 0 && size+own > w.leafBytes {
			if version.commit > w.pruner.Complete {
				break
			}
			starts, rows, size = append(starts, i+1), 0, 0
		}
		rows, size = rows+1, size+own
	}
	slices.Reverse(starts)
	return starts
}

// weightOf bounds what a version counts against the size of a leaf.
func (w *leafWriter) weightOf(v keyVersions, version keptVersion) int {
	text := 0
	for i := 0; i < len(w.table.Columns) && !version.deleted; i++ {
		switch {
		case !w.table.Columns[i].Type.Kind.Variable():
		case !version.stored:
			text += len(w.table.Value(v.added.At(int(version.at)).Row, i).Data)
		case i < len(v.leaf.Columns):
			text += len(v.leaf.Columns[i].Value(int(version.at)).Data)
		}
	}
	return weight(key.IntBytes*(1+len(w.table.Columns))+text, text)
}

// writeHot writes the buffered rows, and then the head leaf of a key and its new history leaves.
func (w *leafWriter) writeHot(v keyVersions, starts []int) error {
	err := w.writeAll()
	from, replaced := 0, mvcc.Latest
	for _, to := range append(starts, len(v.kept)) {
		if err == nil {
			err = w.writeVersions(v.part(from, to), replaced)
		}
		from, replaced = to, v.kept[to-1].commit
	}
	return err
}

// writeVersions writes one leaf of a hot key. replaced is the commit after its versions, which is mvcc.Latest for the head leaf.
func (w *leafWriter) writeVersions(v keyVersions, replaced mvcc.Timestamp) error {
	if err := w.rows.addKept(v); err != nil {
		return err
	}
	defer w.rows.discard(len(v.kept))
	c := w.rows.encode(0, len(v.kept))
	if c.hot, c.packed = true, true; replaced != mvcc.Latest {
		c.first, c.history = historyFirst(c.first, v.kept[len(v.kept)-1].commit, replaced), true
		c.rows, c.dead, c.dirty, w.warm = 0, int64(len(v.kept)), true, false
	}
	return w.store(c)
}

// replaceHead is replace for a head leaf.
func (w *leafWriter) replaceHead(c *child, versions window) (err error) {
	l, oldest := &Leaf{}, c.newest
	if next, written := versions.oldestOf(c.first); !c.isLargeRow() || !written || !w.supersedes(next, c) {
		if l, err = w.cachedOrRead(c); err != nil {
			return err
		}
		oldest = l.Commit(l.Len - 1)
	}
	w.free(c)
	if err := w.rows.merge(&Leaf{}, versions.takeBelow(c.first), w.addKey); err != nil {
		return err
	}
	if own := versions.takeBelow(key.Next(c.first)); oldest <= w.pruner.GCWatermark {
		err = w.addKey(l, 0, l.Len, own)
	} else {
		// Snapshots may still read the history leaves, and need the head leaf to find them, even if that has only a tombstone.
		v := w.rows.choose(l, 0, l.Len, own, mvcc.Latest)
		err = w.writeHot(v, w.historyStarts(v))
	}
	if err != nil {
		return err
	}
	return w.rows.merge(&Leaf{}, versions, w.addKey)
}

// shrinkHistory frees a history leaf, and writes those of its first rows that are still needed.
func (w *leafWriter) shrinkHistory(c *child, l *Leaf, rows int) error {
	w.free(c)
	if err := w.writeAll(); err != nil {
		return err
	}
	_, replaced := c.served()
	if v := w.rows.choose(l, 0, rows, window{}, replaced); len(v.kept) > 0 {
		return w.writeVersions(v, replaced)
	}
	return nil
}

// cachedOrRead returns a leaf of a hot key, without adding it to the page cache.
func (w *leafWriter) cachedOrRead(c *child) (*Leaf, error) {
	l := c.page.leaf.Load()
	if w.warm = l != nil; w.warm {
		return l, nil
	}
	return w.readLeaf(c)
}

// updateHot is updateLeaf for a head leaf or a history leaf. touched says that it is due to be rewritten even without a version of its key.
func (u updater) updateHot(w *leafWriter, c child, versions window, touched bool) error {
	_, written := versions.oldestOf(c.first)
	switch {
	case c.history && u.pruner.drops(c.served()):
		return w.discard(&c, versions)
	case c.history && u.compacting:
		l, err := w.cachedOrRead(&c)
		if err != nil {
			return err
		}
		return w.shrinkHistory(&c, l, l.Len)
	case !c.history && (written || touched):
		return w.replaceHead(&c, versions)
	default:
		return w.surround(c, versions)
	}
}
