package btree

import (
	"bytes"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Settle returns t without the versions that its erasures at or below a horizon hide, and without all that is
// wholesale up to there. Every edit that raises the horizon does this first, since it loses the timestamps.
func (e *Edit) Settle(t *Tree, watermark mvcc.Timestamp) (*Tree, error) {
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

// DeleteRange returns t without the versions that some erasures hide, and with its horizon raised.
// It reads only the leaves that keep a part of their rows, or may do so.
func (e *Edit) DeleteRange(t *Tree, tombstones mvcc.RangeTombstones, watermark mvcc.Timestamp) (*Tree, error) {
	if !t.empty() && len(tombstones) > 0 {
		// The leaves that it rewrites keep their timestamps and tombstones, since older versions may still be merged in.
		ed := e.on(t)
		children, err := ed.erase(&t.root, t.height, key.Range{}, tombstones)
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

// erase frees a branch that has these keys, and returns what is left of its children.
func (e *editor) erase(parent *child, height int, keys key.Range, tombstones mvcc.RangeTombstones) (out []child, _ error) {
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
			out, err = e.eraseLeaf(out, c, own)
		default:
			var below []child
			if below, err = e.erase(c, height-1, bounds, own); err == nil {
				out, err = e.pack(out, below)
			}
		}
	}
	return out, err
}

// eraseLeaf appends what is left of a leaf.
func (e *editor) eraseLeaf(out []child, c *child, tombstones mvcc.RangeTombstones) ([]child, error) {
	l, err := e.leaf(c)
	if err != nil {
		return nil, err
	}
	kept := vector.NewMask(l.Len)
	if kept.SetRange(0, l.Len); !l.Hide(kept, tombstones) {
		return append(out, *c), nil
	}
	e.free(c)
	w := e.newLeafWriter()
	defer w.rows.release()
	// An erasure hides the oldest versions of a key, so what is left of each key is still a whole one.
	for from := kept.Next(0); from >= 0; {
		to := kept.RunEnd(from)
		w.rows.addRows(l, from, to)
		from = kept.Next(to)
	}
	err = w.writeAll()
	return append(out, w.out...), err
}

// sifted is some of a list's versions.
type sifted struct {
	all  Versions
	kept []int32
}

func (s sifted) Len() int              { return len(s.kept) }
func (s sifted) At(i int) mvcc.Version { return s.all.At(int(s.kept[i])) }

// without returns the versions that some erasures do not hide.
func without(versions Versions, tombstones mvcc.RangeTombstones) Versions {
	if len(tombstones) == 0 {
		return versions
	}
	kept := vector.NewMask(versions.Len())
	kept.SetRange(0, versions.Len())
	for _, e := range tombstones {
		i := sort.Search(versions.Len(), func(i int) bool { return bytes.Compare(versions.At(i).Key, e.Keys.From) >= 0 })
		for ; i < versions.Len() && e.Keys.EndsAfter(versions.At(i).Key); i++ {
			if versions.At(i).Commit < e.Commit {
				kept.Clear(i)
			}
		}
	}
	return sifted{versions, kept.AppendRows(nil)}
}
