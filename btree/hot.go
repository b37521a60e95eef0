package btree

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// A key is hot once its retained versions have outgrown a leaf. It then has leaves of its own: a head leaf with its newest versions, and
// history leaves with the older ones, newest first. A snapshot reads exactly one of them.
//
// The first key of a head leaf is the hot key. That of a history leaf is made to lie between the hot key and every later key:
//
//	key | complement of (replaced - 1) | oldest
//
// Both are big-endian timestamps, and the leaf serves the snapshots from oldest up to but not including replaced. Searches, cuts and
// copies therefore treat it as any other leaf. A history leaf has no deltas and counts no live rows. Only versions that are followed by
// every earlier commit go into one, so nothing is ever added to it.
//
// A head leaf becomes an ordinary leaf once it has a version at or below the GC watermark. No snapshot is then routed to the history leaves,
// and they are freed without being read.

const historySuffixBytes = 16

func historyFirst(k []byte, oldest, replaced mvcc.Timestamp) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(slices.Clip(k), ^uint64(replaced-1)), uint64(oldest))
}

// hotKey returns the key of a head leaf or a history leaf.
func (c *child) hotKey() []byte {
	if c.history {
		return slices.Clip(c.first[:len(c.first)-historySuffixBytes])
	}
	return c.first
}

// served returns the snapshots that a history leaf serves.
func (c *child) served() (oldest, replaced mvcc.Timestamp) {
	suffix := c.first[len(c.first)-historySuffixBytes:]
	return mvcc.Timestamp(binary.BigEndian.Uint64(suffix[8:])), mvcc.Timestamp(^binary.BigEndian.Uint64(suffix)) + 1
}

// afterHistory returns a bound above the history leaves of k, and below every later key.
func afterHistory(k []byte) []byte {
	return append(slices.Clip(k), bytes.Repeat([]byte{0xFF}, historySuffixBytes+1)...)
}

// outsideHistory returns a bound that divides the keys as the given one does, and does not part a hot key from its history leaves.
func (t *Tree) outsideHistory(bound []byte) []byte {
	if !t.root.hot {
		return bound
	}
	if k, whole := key.Leading(t.table.Table, bound); whole && len(k) < len(bound) {
		return afterHistory(k)
	}
	return bound
}

// locateVersion is locate for the leaf that has what a snapshot sees of k.
func (t *Tree) locateVersion(k []byte, snapshot mvcc.Timestamp) (*branch, int, error) {
	b, i, err := t.locate(k)
	if err != nil {
		return nil, 0, err
	}
	if c := &b.children[i]; c.hot && c.newest > snapshot && bytes.Equal(c.first, k) {
		return t.locate(historyFirst(k, mvcc.Latest, snapshot+1))
	}
	return b, i, nil
}

// hotSpan returns the span for a head leaf or a history leaf with some bounds. A scan reads a hot key when it comes to the head leaf, and
// passes all the history leaves at once.
func (t *Tree) hotSpan(c *child, r, bounds key.Range, snapshot mvcc.Timestamp) (Span, error) {
	k := c.hotKey()
	if c.history {
		if bytes.HasPrefix(bounds.From, k) {
			bounds.From = key.Next(k)
		}
		if bytes.HasPrefix(bounds.To, k) {
			bounds.To = afterHistory(k)
		}
		return Span{Range: r.Intersect(bounds)}, nil
	}
	s := Span{Range: r.Intersect(bounds), Bounds: bounds.Intersect(key.Range{From: k})}
	b, i, err := t.locateVersion(k, snapshot)
	if err == nil {
		s.tree, s.leaf = t, &b.children[i]
	}
	return s, err
}
