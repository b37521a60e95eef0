package partition

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// Fallback scans some keys on another copy of their partition, for when a block of this one is damaged. The rows are
// those of the Selection, with the transaction's own writes. It may cover only the keys at the start, which it returns.
type Fallback func(keys key.Range) (rows vector.Stream, covered key.Range, err error)

// fetch returns the first rows of some keys from another copy, in key order, and the part of the range that they cover.
// damage is the error of reading them here, and is returned if no other copy helps.
func (s *Selection) fetch(keys key.Range, damage error) (rows []mvcc.Version, _ key.Range, _ error) {
	if s.Fallback == nil || !block.IsDamage(damage) {
		return nil, keys, damage
	}
	stream, keys, err := s.Fallback(keys)
	if err != nil {
		return nil, keys, Unreadable(damage, err)
	}
	defer stream.Close()
	for size := 0; ; {
		b, err := stream.Next()
		if err != nil && len(rows) == 0 {
			return nil, keys, Unreadable(damage, err)
		}
		if b == nil && err == nil {
			break
		}
		// The other copy may have damage further on, where this one has none.
		if err != nil || size >= overlayBytes {
			keys = keys.Through(key.Only(rows[len(rows)-1].Key), s.Reverse)
			break
		}
		for at := b.NextLive(0); at >= 0; at = b.NextLive(at + 1) {
			v := mvcc.Version{Key: s.View.AppendKeyAt(nil, b.Columns, at), Commit: s.Snapshot, Row: s.View.ToStored(s.View.At(nil, b.Columns, at))}
			rows, size = append(rows, v), size+len(v.Row)
		}
	}
	if s.Reverse {
		slices.Reverse(rows)
	}
	return rows, keys, nil
}

// Unreadable returns the error of a read that has met damage and then failed on the other copies, or nil if cause is.
func Unreadable(damage, cause error) error {
	if cause == nil || errors.Is(cause, context.Canceled) || errors.Is(cause, context.DeadlineExceeded) {
		return cause
	}
	return fmt.Errorf("%w; no other copy could be read: %s", damage, cause.Error())
}

// replaceLeaf gives a morsel whose leaf is damaged all its rows from another copy.
func (m *morsel) replaceLeaf(damage error) error {
	if m.selection == nil {
		return damage
	}
	var all []mvcc.Version
	for rest, more := m.keys, !m.keys.Empty(); more; {
		rows, covered, err := m.selection.fetch(rest, damage)
		if err != nil {
			return err
		}
		if rest, more = rest.Beyond(covered, m.reverse); m.reverse {
			all = append(rows, all...)
		} else {
			all = append(all, rows...)
		}
	}
	m.span, m.newer, m.hidden, m.whole, m.fetched = btree.Span{Range: m.span.Range}, all, nil, false, true
	return nil
}
