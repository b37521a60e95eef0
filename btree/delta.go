package btree

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// maxDeltas limits the deltas of a leaf, each of which costs a cold read another block. It varies from 3 to 5 by leaf, so that under evenly
// spread writes the leaves are not all rewritten by the same flush.
func (c *child) maxDeltas() int { return 3 + int(codec.Checksum(c.first)%3) }

// decodeDelta appends the versions of a delta block, and returns its GC watermark. The block's sections are a u64 watermark and mvcc.Writes.
func decodeDelta(versions versionList, b *block.Block, table *row.Format) (versionList, mvcc.Timestamp, error) {
	if len(b.Sections) != 2 || len(b.Sections[0]) != 8 || mvcc.Writes(b.Sections[1]).Check() != nil {
		return nil, 0, codec.ErrMalformed
	}
	for w := range mvcc.Writes(b.Sections[1]).All() {
		if w.Range != nil || table.CheckWrite(w.Key, w.Row) != nil {
			return nil, 0, codec.ErrMalformed
		}
		versions = append(versions, w.Version)
	}
	return versions, mvcc.Timestamp(binary.LittleEndian.Uint64(b.Sections[0])), nil
}

// attach writes versions as a new delta of the leaf c, and returns the updated child. It reports false if the leaf should be rewritten
// instead, because its deltas would become too many or exceed half of its size.
func (e *editor) attach(c child, versions window) (child, bool, error) {
	if len(c.deltas) >= c.maxDeltas() && !c.striped {
		return c, false, nil
	}
	rowsLeft, bytesLeft := c.rows/2-c.deltaRows, (c.bytes-c.deltaBytes)/2-c.deltaBytes
	if c.striped {
		// A read of a few rows reads all the deltas.
		bytesLeft = min(bytesLeft, int64(e.forest.shape.LeafBytes/2)-c.deltaBytes)
	}
	delta, kept := mvcc.Builder{Writes: e.delta.Writes[:0]}, e.kept[:0]
	defer func() { e.delta, e.kept = delta, kept }()
	var newer mvcc.Version
	for i := range versions.Len() {
		v := versions.At(i)
		dropped := i > 0 && bytes.Equal(newer.Key, v.Key) && e.pruner.drops(v.Commit, newer.Commit)
		if newer = v; dropped {
			continue
		}
		if int64(len(v.Row)) > bytesLeft || len(v.Row) > admission.LargeBytes {
			return c, false, nil
		}
		kept = append(kept, v)
		delta.Add(mvcc.Write{Table: e.table.ID, Version: v})
		if int64(len(kept)) > rowsLeft || int64(len(delta.Writes)) > bytesLeft {
			return c, false, nil
		}
	}
	if len(c.deltas) >= c.maxDeltas() {
		if err := e.joinDeltas(&c); err != nil {
			return c, false, err
		}
	}
	ref, err := e.writeDelta(kept[0].Key, e.pruner.GCWatermark, delta.Writes)
	if err != nil {
		return c, false, err
	}
	old := c.page
	e.stale = append(e.stale, old)
	c.page, c.deltas = new(page), append(slices.Clip(c.deltas), ref)
	e.cover(&c, kept, int64(len(delta.Writes)))
	// A cached leaf stays cached. Readers need the old leaf until the edit commits, so if the cache is too full for both, the new page
	// inherits the old leaf at the commit instead of evicting others.
	if cached := old.leaf.Load(); cached != nil && !e.forest.pages.hasHeadroom() {
		e.inheritances = append(e.inheritances, inheritance{old, c.page, ref})
	} else if cached != nil {
		merged, err := mergeLeaf(e.table, cached, kept, e.pruner.GCWatermark)
		if err != nil {
			return c, false, err
		}
		c.rows = int64(merged.liveRows())
		e.forest.pages.admit(c.page, merged, nil, merged.footprint())
	}
	return c, true, nil
}

func (e *editor) writeDelta(first []byte, watermark mvcc.Timestamp, writes mvcc.Writes) (block.Ref, error) {
	return e.write(block.Delta, first, binary.LittleEndian.AppendUint64(nil, uint64(watermark)), writes)
}

// joinDeltas replaces the deltas of a leaf by one, which for a striped leaf is far less work than a rewrite.
func (e *editor) joinDeltas(c *child) error {
	versions, watermark, err := e.readDeltas(c.deltas)
	if err != nil {
		return err
	}
	var joined mvcc.Builder
	for _, v := range versions {
		joined.Add(mvcc.Write{Table: e.table.ID, Version: v})
	}
	for _, ref := range c.deltas {
		e.blocks.Free(ref)
	}
	ref, err := e.writeDelta(c.first, watermark, joined.Writes)
	c.deltas = []block.Ref{ref}
	return err
}

// cover updates a leaf's summary for a new delta of size bytes.
func (e *editor) cover(c *child, versions versionList, size int64) {
	c.dirty, e.stats = true, c.stats.decode(e.stats, e.table)
	c.deltaRows, c.deltaBytes, c.bytes = c.deltaRows+int64(len(versions)), c.deltaBytes+size, c.bytes+size
	if bytes.Compare(versions[0].Key, c.first) < 0 {
		c.first = slices.Clone(versions[0].Key)
	}
	for _, v := range versions {
		if c.newest = max(c.newest, v.Commit); v.Deleted() {
			c.rows, c.dead = c.rows-1, c.dead+2
			continue
		}
		c.rows++
		for i := range e.stats {
			e.stats[i].Add(e.table.Value(v.Row, i))
		}
	}
	c.stats = encodeStats(e.stats, e.table)
}

func (l *Leaf) liveRows() int {
	if live := l.VisibleIn(nil, 0, l.Len, mvcc.Latest); live != nil {
		return live.Count()
	}
	return l.Len
}
