package btree

import (
	"sync"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
	"github.com/kivi-engine/kivi/internal/disk/stripe"
)

const (
	// A table of up to so many columns has its stripes interleaved. Its scans then read bytes that they do not need, but not many times as
	// many, and its point reads take one read of the disk. A table that was loaded in bulk is more likely to be scanned,
	// and the more so if its key has several columns.
	interleavedColumns, interleavedBulkColumns = 12, 5
	// cachedStripedLeaves is how many striped leaves of long strings the page cache must be able to hold.
	cachedStripedLeaves = 16
	// leastStripes gives the leaves of a small shape several stripes too.
	leastStripes = 4
	// textSaving is the share that compressing text must save. Below it, a table that takes writes is not worth the time.
	textSaving, bulkTextSaving = 0.3, 0.1
)

// interleaves reports whether the table's striped leaves favour point reads.
func (w *leafWriter) interleaves() bool {
	if w.bulk {
		return len(w.table.Columns) <= interleavedBulkColumns && len(w.table.Key) == 1
	}
	return len(w.table.Columns) <= interleavedColumns
}

// stripedTextBytes limits the strings in a striped leaf. By default it is admission.LargeBytes, so a large row is alone in its leaf.
func (f *Forest) stripedTextBytes() int {
	least := f.shape.LeafBytes
	return min(max(least, min(gatheredLeaves*least, int(f.pages.limit/cachedStripedLeaves))), stripe.MaxTextBytes)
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
	return 4*(end-from) >= quarters*w.mostRows || 4*w.rows.textBytes(from, end) >= quarters*w.forest.stripedTextBytes()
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
	rest, limit := len(w.rows.rows)-from, w.forest.stripedTextBytes()
	count := bisect(1, min(rest, w.mostRows), func(count int) bool { return w.rows.textBytes(from, from+count+1) <= limit })
	if even {
		count = evenShare(rest, count)
	}
	to := w.keyBoundary(from, from+count)
	c := w.rows.encode(from, to)
	c.packed, c.striped = true, w.rows.textBytes(from, to) <= limit && to-from <= stripe.MaxRows
	return to, w.store(c)
}

// stripeEncoder makes the block of a striped leaf, in memory that it reuses.
type stripeEncoder struct {
	stripes stripe.Encoder
	block   block.Encoder
}

// encode returns the block for the sections of a plain leaf, valid until the next call.
func (e *stripeEncoder) encode(table *row.Format, first []byte, sections [][]byte) ([]byte, error) {
	l, err := decodeLeaf(sections, table)
	if err != nil {
		return nil, err
	}
	marks := func(m vector.Mask) vector.Vector {
		return vector.Vector{Type: commitType, Len: l.Len, Packed: true, Nulls: m}
	}
	columns := append([]vector.Vector{l.commits, marks(l.deleted), marks(l.older)}, l.Columns...)
	head, body := e.stripes.Encode(columns, func(dst []byte, row int) []byte { return table.AppendKeyAt(dst, l.Columns, row) })
	head = append(codec.AppendBytes(nil, sections[sectionHeader]), head...)
	return e.block.EncodePaged(block.StripedLeaf, table.ID, first, head, body), nil
}

// pendingLeaf is a leaf whose block is being encoded. The goroutine that does so touches nothing else, so it may be abandoned.
type pendingLeaf struct {
	// position is the leaf's in leafWriter.out, and sections is the memory of its input.
	position int
	sections []byte
	done     sync.WaitGroup
	block    []byte
	err      error
}

// storeStriped writes the leaf that was encoded last, which is the last of w.out. A bulk load goes on with the next leaf meanwhile.
func (w *leafWriter) storeStriped() error {
	spare, err := w.finishPending()
	if err != nil {
		return err
	}
	e, plain := &w.striped, &w.rows.encoder
	if e.stripes.Interleave, e.stripes.Saving = w.interleaves(), bulkTextSaving; e.stripes.Interleave && !w.bulk {
		e.stripes.Saving = textSaving
	}
	e.stripes.MostRows = max(w.forest.shape.LeafRows/leastStripes, 1)
	p := &pendingLeaf{position: len(w.out) - 1, sections: plain.data}
	table, first, sections := w.table, w.out[p.position].first, plain.sections(plain.data)
	encode := func() { p.block, p.err = e.encode(table, first, sections) }
	if w.pending = p; w.bulk {
		plain.data = spare
		p.done.Go(encode)
		return nil
	}
	encode()
	_, err = w.finishPending()
	return err
}

// finishPending writes the pending leaf, if there is one, and returns the memory that its input had.
func (w *leafWriter) finishPending() (spare []byte, err error) {
	p := w.pending
	if w.pending = nil; p == nil {
		return nil, nil
	}
	if p.done.Wait(); p.err != nil {
		return nil, p.err
	}
	w.out[p.position].ref, err = w.append(p.block)
	return p.sections, err
}
