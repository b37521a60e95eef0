package btree

import (
	"bytes"
	"slices"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// applyRangeChanges carries out the range changes at or below a GC watermark: it removes the versions that the range tombstones hide, and
// drops those changes from the tree. An edit must do this before it raises the watermark, because versions at or below the watermark lose
// the timestamps that a range tombstone is compared with.
func (e *Edit) applyRangeChanges(t *Tree, watermark mvcc.Timestamp) (*Tree, error) {
	rest := t.ranges.clip(key.Range{}, watermark)
	if len(rest.Deleted)+len(rest.Ingested) == len(t.ranges.Deleted)+len(t.ranges.Ingested) {
		return t, nil
	}
	t, err := e.DeleteRange(t, t.ranges.due(watermark), watermark)
	if err != nil {
		return nil, err
	}
	return t.with(rest), nil
}

// DeleteRange returns t without the versions that the tombstones hide, and with its GC watermark raised. Subtrees that are hidden entirely
// are freed without reading their leaves.
func (e *Edit) DeleteRange(t *Tree, tombstones mvcc.RangeTombstones, watermark mvcc.Timestamp) (*Tree, error) {
	if !t.empty() && len(tombstones) > 0 {
		// Rewritten leaves keep their timestamps and tombstones, since older versions may still be merged in.
		ed := e.on(t)
		tombstones = slices.Clone(tombstones)
		for i, s := range tombstones {
			tombstones[i].Keys = key.Range{From: t.outsideHistory(s.Keys.From), To: t.outsideHistory(s.Keys.To)}
		}
		children, err := ed.deleteRange(&t.root, t.height, key.Range{}, tombstones)
		if err == nil {
			t, err = ed.finish(children, t.height)
		}
		if err != nil {
			return nil, err
		}
	}
	raised := *t
	raised.watermark = max(t.watermark, watermark)
	return &raised, nil
}

// deleteRange frees the branch that holds keys, and returns what the tombstones leave of its children.
func (e *editor) deleteRange(parent *child, height int, keys key.Range, tombstones mvcc.RangeTombstones) (out []child, _ error) {
	children, err := e.open(parent)
	b := branch{children: children}
	for i := 0; err == nil && i < len(children); i++ {
		c, bounds := &children[i], keys.Intersect(key.Range{From: children[i].first, To: b.bounds(i, i).To})
		switch own := tombstones.Within(bounds); {
		case len(own) == 0:
			out = append(out, *c)
		case own.HideAll(bounds, c.newest):
			err = e.freeAll(c, height-1)
		case height == 0:
			out, err = e.deleteFromLeaf(out, c, own)
		default:
			var below []child
			if below, err = e.deleteRange(c, height-1, bounds, own); err == nil {
				out, err = e.pack(out, below)
			}
		}
	}
	return out, err
}

// deleteFromLeaf appends to out what the tombstones leave of a leaf.
func (e *editor) deleteFromLeaf(out []child, c *child, tombstones mvcc.RangeTombstones) ([]child, error) {
	l, err := e.leaf(c)
	if err != nil {
		return nil, err
	}
	for i := range tombstones {
		if c.history && tombstones[i].Keys.Contains(c.first) {
			tombstones[i].Keys.From = c.hotKey()
		}
	}
	kept := vector.NewMask(l.Len)
	if kept.SetRange(0, l.Len); !l.Hide(kept, tombstones) {
		return append(out, *c), nil
	}
	w := e.newLeafWriter()
	defer w.rows.release()
	if c.history {
		err = w.shrinkHistory(c, l, kept.Count())
		return append(out, w.out...), err
	}
	e.free(c)
	// A range tombstone hides the oldest versions of a key, so the remaining versions of each key stay adjacent.
	for from := kept.Next(0); from >= 0; {
		to := kept.RunEnd(from)
		w.rows.addRows(l, from, to)
		from = kept.Next(to)
	}
	err = w.writeAll()
	return append(out, w.out...), err
}

// versionSubset is the versions of a list that lie at the kept positions.
type versionSubset struct {
	all  Versions
	kept []int32
}

func (s versionSubset) Len() int              { return len(s.kept) }
func (s versionSubset) At(i int) mvcc.Version { return s.all.At(int(s.kept[i])) }

// without returns the versions that the tombstones do not hide.
func without(versions Versions, tombstones mvcc.RangeTombstones) Versions {
	if len(tombstones) == 0 {
		return versions
	}
	kept := vector.NewMask(versions.Len())
	kept.SetRange(0, versions.Len())
	for _, t := range tombstones {
		i := sort.Search(versions.Len(), func(i int) bool { return bytes.Compare(versions.At(i).Key, t.Keys.From) >= 0 })
		for ; i < versions.Len() && t.Keys.EndsAfter(versions.At(i).Key); i++ {
			if versions.At(i).Commit < t.Commit {
				kept.Clear(i)
			}
		}
	}
	return versionSubset{versions, kept.AppendRows(nil)}
}
