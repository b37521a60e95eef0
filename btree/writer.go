package btree

import (
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

const (
	// leafBytesPerColumn lets a leaf of a very wide table hold more than a row or two.
	leafBytesPerColumn = 1 << 10
	// gatheredLeaves limits the string bytes that a writer buffers and that a striped leaf has, as a multiple of the size of a plain leaf.
	// This also limits how far a dictionary expands when its leaf is rewritten.
	gatheredLeaves = 16
	// textWeight is how many times a string byte counts against the size of a plain leaf. A cold point read pays for every byte of its leaf,
	// while a scan gains little from a larger leaf of long strings.
	textWeight = 4
	// leafCells limits the rows of a leaf times its columns. A writer buffers several leaves in decoded form, where a NULL or a constant
	// takes as much memory as any other value.
	leafCells = 1 << 20
)

// leafWriter cuts a stream of rows into leaves. It cannot know how well rows compress until it has encoded them, so it estimates the rows
// of each leaf from the previous one.
type leafWriter struct {
	*editor
	rows        *builder
	leafBytes   int
	rowsPerLeaf int
	mostRows    int
	// warm says that the rows come from a cached leaf, so the new leaves are cached too.
	warm bool
	// striping says that it writes striped leaves, and bulk that the rows come from a bulk load.
	striping, bulk bool
	pending        *pendingLeaf
	out            []child
}

func (e *editor) newLeafWriter() *leafWriter {
	shape := e.forest.shape
	leafBytes := shape.LeafBytes * max(1, len(e.table.Columns)*leafBytesPerColumn/DefaultShape.LeafBytes)
	mostRows := min(shape.LeafRows, leafCells/len(e.table.Columns))
	return &leafWriter{editor: e, rows: newBuilder(e.table, e.pruner), leafBytes: leafBytes, rowsPerLeaf: mostRows, mostRows: mostRows}
}

func weight(bytes, textBytes int) int { return bytes + (textWeight-1)*textBytes }

func (w *leafWriter) estimate(rows, bytes int) {
	w.rowsPerLeaf = min(max(rows*w.leafBytes/max(bytes, 1), 1), w.mostRows)
}

// underfull reports whether the buffered rows are too few for a leaf of their own.
func (w *leafWriter) underfull() bool {
	if w.striping {
		return len(w.rows.rows) > 0 && !w.fillsQuarters(0, 1)
	}
	return len(w.rows.rows) > 0 && len(w.rows.rows) < w.rowsPerLeaf/4
}

// replace frees a leaf, and buffers its rows merged with new versions.
func (w *leafWriter) replace(c *child, versions window) (err error) {
	l := c.page.leaf.Load()
	if w.warm = l != nil; !w.warm {
		var deltas versionList
		if l, deltas, _, err = w.readParts(c); err != nil {
			return err
		}
		if len(deltas) > 0 {
			versions = whole(deltas.merge(versions))
		}
	}
	w.free(c)
	if size := weight(l.bytes, stringBytes(l.Columns)); l.Len > w.mostRows/8 || size > w.leafBytes/8 {
		w.estimate(l.Len, size)
	}
	if err = w.rows.merge(l, versions, w.addKey); err != nil || !w.striping {
		return err
	}
	return w.writeSome()
}

// supersedes reports whether a new version makes the one version in the leaf c needless.
func (w *leafWriter) supersedes(commit mvcc.Timestamp, c *child) bool {
	return commit > c.newest && w.pruner.drops(c.newest, commit)
}

// discard is replace for a leaf of which no row would survive. It does not read the leaf.
func (w *leafWriter) discard(c *child, versions window) error {
	w.free(c)
	w.warm = false
	return w.rows.merge(&Leaf{}, versions, w.addKey)
}

// surround keeps the leaf of a large row or of a hot key unchanged, and writes the versions of other keys into leaves on either side of it.
func (w *leafWriter) surround(c child, versions window) error {
	w.warm = false
	err := w.rows.merge(&Leaf{}, versions.takeBelow(c.first), w.addKey)
	if err == nil {
		err = w.writeAll()
	}
	if err != nil {
		return err
	}
	w.out = append(w.out, c)
	return w.rows.merge(&Leaf{}, versions, w.addKey)
}

func (l versionList) merge(other window) versionList {
	merged := make(versionList, 0, len(l)+other.Len())
	for i := range other.Len() {
		v := other.At(i)
		for len(l) > 0 && mvcc.Compare(l[0], v) < 0 {
			merged, l = append(merged, l[0]), l[1:]
		}
		merged = append(merged, v)
	}
	return append(merged, l...)
}

// writeSome writes full leaves once several are buffered, and keeps enough rows for a last leaf of a good size.
func (w *leafWriter) writeSome() (err error) {
	if w.striping {
		return w.writeSomeStriped()
	}
	if stringBytes(w.rows.columns) > gatheredLeaves*w.leafBytes {
		return w.writeAll()
	}
	if len(w.rows.rows) < 4*w.rowsPerLeaf {
		return nil
	}
	from := 0
	for err == nil && len(w.rows.rows)-from >= w.rowsPerLeaf*3/2 {
		from, err = w.writeLeaf(from, false)
	}
	w.rows.discard(from)
	return err
}

// writeAll writes all buffered rows, as leaves of equal size.
func (w *leafWriter) writeAll() (err error) {
	write := w.writeLeaf
	if w.striping {
		write = w.writeStriped
	}
	for from := 0; err == nil && from < len(w.rows.rows); {
		from, err = write(from, true)
	}
	w.rows.discard(len(w.rows.rows))
	return err
}

// writeLeaf writes a leaf that starts at a buffered row, and returns the row after it. With even, it sizes the leaf so that the remaining
// rows divide into equal leaves.
func (w *leafWriter) writeLeaf(from int, even bool) (int, error) {
	rest := len(w.rows.rows) - from
	for retried := false; ; retried = true {
		guess := w.rowsPerLeaf
		count := min(guess, rest)
		if even {
			count = evenShare(rest, guess)
		}
		to := w.keyBoundary(from, from+count)
		c := w.rows.encode(from, to)
		size := weight(int(c.bytes), w.rows.encoder.textBytes)
		w.estimate(to-from, size)
		tooLarge := size > w.leafBytes*5/4 && w.keyBoundary(from, to-1) < to
		tooSmall := !retried && w.rowsPerLeaf > 2*guess && to-from < rest
		if !tooLarge && !tooSmall {
			return to, w.store(c)
		}
	}
}

// evenShare returns the size of the fewest equal parts of some rows that are no larger than most.
func evenShare(rows, most int) int {
	parts := (rows + most - 1) / most
	return (rows + parts - 1) / parts
}

// keyBoundary returns the last row after from and up to at where a key starts. If there is none, it returns the first such row after at.
func (w *leafWriter) keyBoundary(from, at int) int {
	rows := w.rows.rows
	inside := func(i int) bool { return i < len(rows) && rows[i].older }
	for at > from && inside(at) {
		at--
	}
	for at == from || inside(at) {
		at++
	}
	return at
}

func (w *leafWriter) store(c child) (err error) {
	encoder := &w.rows.encoder
	if w.warm && w.forest.pages.accepts(&c) {
		l, err := encoder.leaf(w.table)
		if err != nil {
			return err
		}
		w.forest.pages.admit(c.page, l, nil, l.footprint())
	}
	if c.striped {
		w.out = append(w.out, c)
		return w.storeStriped()
	}
	c.ref, err = w.write(block.Leaf, c.first, encoder.sections(encoder.data)...)
	w.out = append(w.out, c)
	return err
}
