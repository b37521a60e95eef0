package btree

import (
	"bytes"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// Versions is a list of versions in the order of mvcc.Compare.
type Versions interface {
	Len() int
	At(i int) mvcc.Version
}

type versionList []mvcc.Version

func (l versionList) Len() int              { return len(l) }
func (l versionList) At(i int) mvcc.Version { return l[i] }

// window is a contiguous part of a list of versions.
type window struct {
	all      Versions
	from, to int
}

func whole(versions Versions) window { return window{versions, 0, versions.Len()} }

func (w window) Len() int              { return w.to - w.from }
func (w window) At(i int) mvcc.Version { return w.all.At(w.from + i) }

// take removes and returns the versions that belong to children[i]. Those of the earlier children must have been taken.
func (w *window) take(children []child, i int) window {
	taken := *w
	if i+1 < len(children) {
		return w.takeBelow(children[i+1].first)
	}
	w.from = taken.to
	return taken
}

// takeBelow removes and returns the versions of the keys below a bound.
func (w *window) takeBelow(bound []byte) window {
	taken := window{w.all, w.from, gallop(w.from, w.to, func(n int) bool { return bytes.Compare(w.all.At(n).Key, bound) < 0 })}
	w.from = taken.to
	return taken
}

// oldestOf returns the least timestamp among the versions of a key, if there are any.
func (w window) oldestOf(k []byte) (mvcc.Timestamp, bool) {
	if w.takeBelow(k); w.Len() == 0 || !bytes.Equal(w.At(0).Key, k) {
		return 0, false
	}
	own := w.takeKey(k)
	return own.At(own.Len() - 1).Commit, true
}

// takeKey removes and returns the versions of k, which must be the window's first key.
func (w *window) takeKey(k []byte) window {
	taken := window{w.all, w.from, w.from + 1}
	for taken.to < w.to && bytes.Equal(w.all.At(taken.to).Key, k) {
		taken.to++
	}
	w.from = taken.to
	return taken
}
