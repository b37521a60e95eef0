package btree

import (
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/disk/stripe"
)

const (
	// A table of up to so many columns has its stripes interleaved. Its scans then read bytes that they do not need, but not many times as
	// many, and its point reads take one read of the disk. A table that was loaded in bulk is more likely to be scanned.
	interleavedColumns, interleavedBulkColumns = 12, 5
	// cachedStripedLeaves is how many striped leaves of long strings the page cache must be able to hold.
	cachedStripedLeaves = 16
	// textSaving is the share that compressing text must save. Below it, a table that takes writes is not worth the time.
	textSaving, bulkTextSaving = 0.3, 0.1
)

// interleaves reports whether the table's striped leaves favour point reads.
func (w *leafWriter) interleaves() bool {
	if w.bulk {
		return len(w.table.Columns) <= interleavedBulkColumns
	}
	return len(w.table.Columns) <= interleavedColumns
}

// stripedTextBytes limits the strings in a striped leaf. By default it is admission.LargeBytes, so a large row is alone in its leaf.
func (w *leafWriter) stripedTextBytes() int {
	least := w.forest.shape.LeafBytes
	return max(least, min(gatheredLeaves*least, int(w.forest.pages.limit/cachedStripedLeaves)))
}

// textBytes returns the size of the strings in a range of the buffered rows.
func (b *builder) textBytes(from, to int) (size int) {
	for i := range b.columns {
		if offsets := b.columns[i].Offsets; len(offsets) > 0 {
			size += int(offsets[to] - offsets[from])
		}
	}
	return size
}

// fillsQuarters reports whether the buffered rows from some row on fill so many quarters of a striped leaf.
func (w *leafWriter) fillsQuarters(from, quarters int) bool {
	end := len(w.rows.rows)
	return 4*(end-from) >= quarters*w.mostRows || 4*w.rows.textBytes(from, end) >= quarters*w.stripedTextBytes()
}

// writeSomeStriped is writeSome for striped leaves.
func (w *leafWriter) writeSomeStriped() (err error) {
	from := 0
	for err == nil && w.fillsQuarters(from, 5) {
		from, err = w.writeStriped(from, false)
	}
	if from > 0 {
		w.rows.discard(from)
	}
	return err
}

// writeStriped is writeLeaf for a striped leaf.
func (w *leafWriter) writeStriped(from int, even bool) (int, error) {
	rest, limit := len(w.rows.rows)-from, w.stripedTextBytes()
	count := bisect(1, min(rest, w.mostRows), func(count int) bool { return w.rows.textBytes(from, from+count+1) <= limit })
	if even {
		count = evenShare(rest, count)
	}
	to := w.keyBoundary(from, from+count)
	c := w.rows.encode(from, to)
	c.packed, c.striped = true, w.rows.textBytes(from, to) <= limit && to-from <= stripe.MaxRows
	return to, w.store(c)
}

// storeStriped writes the leaf that was encoded last.
func (w *leafWriter) storeStriped(first []byte) (block.Ref, error) {
	sections := w.rows.encoder.sections(w.rows.encoder.data)
	l, err := decodeLeaf(sections, w.table)
	if err != nil {
		return block.Ref{}, err
	}
	marks := func(m vector.Mask) vector.Vector {
		return vector.Vector{Type: commitType, Len: l.Len, Packed: true, Nulls: m}
	}
	e := &w.stripes
	if e.Interleave, e.Saving = w.interleaves(), bulkTextSaving; e.Interleave && !w.bulk {
		e.Saving = textSaving
	}
	head, body := e.Encode(append([]vector.Vector{l.commits, marks(l.deleted), marks(l.older)}, l.Columns...), func(dst []byte, row int) []byte {
		return w.table.AppendKeyAt(dst, l.Columns, row)
	})
	head = append(codec.AppendBytes(nil, sections[sectionHeader]), head...)
	return w.append(w.encoder.EncodePaged(block.StripedLeaf, w.table.ID, first, head, body))
}
